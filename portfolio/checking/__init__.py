"""From the values of a source to a checked book: the rules for one row, then those for the whole."""
