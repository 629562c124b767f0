"""Resampling, quadrature, roots and tail probabilities, on plain arrays."""
