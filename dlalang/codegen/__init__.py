"""Programs to low-level code, and low-level code to C and LLVM."""
