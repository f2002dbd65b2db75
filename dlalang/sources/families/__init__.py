"""The algorithms that are generated for a contraction."""
