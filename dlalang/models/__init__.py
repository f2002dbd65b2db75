"""Piecewise polynomial models of kernel time: measuring, fitting and storing them."""
