"""The backtest: a book rolled through simulated markets, with and without its hedge."""
