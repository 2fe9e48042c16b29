"""From camera counts to volume fractions."""
