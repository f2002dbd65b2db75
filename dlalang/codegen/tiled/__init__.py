"""Vector kernels, generated for the extents and strides of their operands."""
