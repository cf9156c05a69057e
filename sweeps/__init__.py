"""Experiments: Hydra composes them, Ray runs them. The entry point is sweeps.run."""

from offce.common.imports import hide_data_folders

hide_data_folders()  # results folders have any names. Ray's workers come through here too
