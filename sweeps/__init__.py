"""Experiments: Hydra composes them, Ray runs them. The entry point is sweeps.run."""
