"""The data that a model is fitted to: cells, their rows, and subjects' profiles."""
