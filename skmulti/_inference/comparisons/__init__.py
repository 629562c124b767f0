"""Families of contrasts among marginal means, and their adjustments."""
