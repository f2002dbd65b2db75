"""Choosing the best: algorithms, block sizes and tilings, for one problem or for every class of sizes."""
