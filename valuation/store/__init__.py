"""Where runs are kept: a folder, and optionally a database."""
