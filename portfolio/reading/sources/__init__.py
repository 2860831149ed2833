"""From bytes to columns that nobody has looked at yet."""
