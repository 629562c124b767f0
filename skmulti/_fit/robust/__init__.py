"""Long-tailed errors: robust estimators, and modified maximum likelihood (MML)."""
