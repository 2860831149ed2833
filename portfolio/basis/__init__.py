"""The files that a book is valued on: the market, mortality, products and quotes."""
