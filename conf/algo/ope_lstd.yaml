# LSTD-Q.
_target_: offce.baselines.estimators.Estimator
name: lstd
