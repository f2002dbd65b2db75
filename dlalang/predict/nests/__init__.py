"""Predicting nests of loops, such as the algorithms of a contraction, from micro-benchmarks."""
