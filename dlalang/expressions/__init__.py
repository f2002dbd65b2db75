"""Splits any well-shaped update into updates of one call each. What it writes is ordinary .dla."""
