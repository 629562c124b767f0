"""`Design` and `Sample`, and all reading of what users pass."""
