"""Gaussian process regression. It knows nothing of annuities."""
