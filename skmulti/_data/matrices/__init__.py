"""Read matrices of numbers, and what is known about their rows."""
