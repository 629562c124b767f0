"""Turn what users pass into validated codes and numbers."""
