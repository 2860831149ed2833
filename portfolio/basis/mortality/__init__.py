"""Mortality tables and scales of improvement: `xtbml` or `tabular` read a file as `series`, which `files` joins."""
