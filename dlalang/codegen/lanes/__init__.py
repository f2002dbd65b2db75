"""A program as code that solves several small problems at once, one in each lane of a vector.

Each element is a vector, a complex one is two, and a pivot is a real number. No lane can branch or stop, so the code
only notes anything irregular. Its caller then gives those problems to the ordinary code, which has the last word.
"""
