"""`dlac serve`: a local page for experiments, results and algorithms."""
