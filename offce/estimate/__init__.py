"""Policies in, scores out: LSTD, TD and rollouts, with guards against estimates that the log cannot support."""
