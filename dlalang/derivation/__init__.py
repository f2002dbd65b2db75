"""From a postcondition to algorithms, by the method of FLAME and Cl1ck."""
