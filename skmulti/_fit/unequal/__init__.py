"""A variance for each cell: Welch's test, and the parametric bootstrap."""
