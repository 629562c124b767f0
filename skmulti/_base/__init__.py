"""The estimators' shells."""
