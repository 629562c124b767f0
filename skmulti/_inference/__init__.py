"""What can be asked of any `FittedModel`."""
