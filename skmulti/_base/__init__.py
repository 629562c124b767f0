"""The base estimators, and the opening of stored estimators."""
