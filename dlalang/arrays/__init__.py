"""Contractions of NumPy arrays: einsum, tensordot and plan."""
