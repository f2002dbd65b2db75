"""What the package offers to Python programs and to the command line."""
