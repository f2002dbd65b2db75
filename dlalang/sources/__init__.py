"""Sources of candidate programs: what a TARGET stands for, behind one small interface."""
