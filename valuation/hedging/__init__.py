"""The instruments, the orders, and the book and its hedge under stress."""
