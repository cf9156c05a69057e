"""Any file in, a table of named columns out. No column has a meaning yet."""
