"""From programs to predicted times."""
