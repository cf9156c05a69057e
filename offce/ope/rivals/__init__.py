"""The usual estimators of off-policy evaluation, with which `offce compare` sets our own side by side."""
