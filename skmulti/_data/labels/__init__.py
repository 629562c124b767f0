"""Code, order and match the labels of a factor, and notice doubtful ones."""
