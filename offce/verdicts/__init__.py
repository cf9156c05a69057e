"""A policy and rows that it never saw in; its gain over the logged behaviour, and a lower bound, out."""
