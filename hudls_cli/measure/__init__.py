"""From camera counts to the variance of window means, with errors."""
