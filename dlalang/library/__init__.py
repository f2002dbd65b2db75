"""Tuned C libraries: dispatch tables, the LAPACK interface, and the files around them."""
