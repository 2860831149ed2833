"""The Fourier solver, which makes anchors, stress tests and training data."""
