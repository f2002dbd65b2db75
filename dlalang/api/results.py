"""Pickled results name this module as their home."""

from dlalang.engine.results import Accuracy, Comparison, Result, Statistics

__all__ = ["Accuracy", "Comparison", "Result", "Statistics"]
