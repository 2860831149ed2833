"""The run: its settings, its stages and its result."""
