"""Gaussian process surrogates of the solvers: designs, training, prediction and model files."""

__all__: list[str] = []
