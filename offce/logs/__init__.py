"""A table in, a Log out: which column is what, the order of the rows, and where episodes end."""
