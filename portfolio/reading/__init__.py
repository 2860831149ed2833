"""Reading books, markets and mortality tables as people have them."""
