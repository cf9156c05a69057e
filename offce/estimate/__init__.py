"""Estimating the objective of many candidate policies from one log."""
