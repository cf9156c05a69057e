# The learnt model alone.
_target_: offce.baselines.estimators.Estimator
name: model
