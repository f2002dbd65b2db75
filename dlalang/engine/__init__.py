"""Predicting, running, verifying and ranking, as plain functions of any source."""
