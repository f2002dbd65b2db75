"""Kernels that the compiler writes itself, for sizes that are given at run time."""
