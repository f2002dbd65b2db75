"""What is known about each routine that a program may call."""
