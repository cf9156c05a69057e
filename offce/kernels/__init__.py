"""Compiled numerics on plain arrays, for a block of candidate policies at once."""
