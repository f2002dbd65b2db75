"""Machine code and what it links against: the C compiler, the JIT, BLAS libraries and the runtime."""
