"""What the families share. Nothing here is public, and nothing imports a family."""
