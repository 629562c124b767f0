"""What can be asked of any `Fit`."""
