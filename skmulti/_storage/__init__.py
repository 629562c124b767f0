"""What a pickled estimator holds, and how those of older releases are opened."""
