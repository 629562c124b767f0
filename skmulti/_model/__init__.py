"""The design, and `FittedModel`, which fitters make and inference questions."""
