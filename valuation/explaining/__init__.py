"""Why the liability changed between two runs."""
