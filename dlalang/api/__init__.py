"""What `dlalang.load` returns: a thin caller of the engine."""
