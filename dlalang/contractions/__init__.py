"""The front end for tensor contractions."""
