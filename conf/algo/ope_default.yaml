# The doubly robust estimator of `offce evaluate`.
_target_: offce.baselines.estimators.Estimator
name: default
