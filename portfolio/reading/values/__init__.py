"""From columns of any type to numbers, dates and text."""
