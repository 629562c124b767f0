"""Cell summaries, model terms, least squares and marginal means."""
