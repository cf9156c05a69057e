"""Hydra configs. They are read by path, so a package of this name in the working folder does no harm."""
