# Fitted Q-evaluation with trees.
_target_: offce.baselines.estimators.Estimator
name: fqe
