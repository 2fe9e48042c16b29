"""What every step stands on: errors, messages, histories, limits and threads."""
