# Weighted per-decision importance sampling.
_target_: offce.baselines.estimators.Estimator
name: wis
