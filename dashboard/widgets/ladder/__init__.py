"""How one number of a series fit came about."""
