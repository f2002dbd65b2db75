"""The front end for operations and their blocked algorithms."""
