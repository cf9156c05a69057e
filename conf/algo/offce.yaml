# Any keyword of a _target_ is a config key. --cfg prints them all, with their defaults.
_target_: offce.learn.PolicySearch
budget: 5000
search:
  _target_: offce.search.cross_entropy.CrossEntropy
  _partial_: true
evaluator:
  _target_: offce.estimate.automatic.evaluator
  _partial_: true
  method: auto
  features: default
  lam: 0.0
