"""One design that is shared by all the columns of a wide matrix."""
