"""`FittedModel` and `Family`, with the cells and the linear algebra under them."""
