"""The kernels that are shipped compiled. They take extents and strides at run time, as tables of offsets.

runtime_c/contract plans a contraction, fills the tables and calls them.
"""
