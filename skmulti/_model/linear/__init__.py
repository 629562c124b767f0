"""The linear algebra of model terms: their spaces, fits and hypotheses."""
