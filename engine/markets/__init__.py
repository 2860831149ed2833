"""The curve, the variance and the rates, and simulated paths of them."""
