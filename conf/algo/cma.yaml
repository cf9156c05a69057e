# CMA-ES on the same objective as offce.
_target_: offce.learn.PolicySearch
budget: 5000
warm_start: false
search:
  _target_: offce.search.cma.CMAES
  _partial_: true
evaluator:
  _target_: offce.estimate.automatic.evaluator
  _partial_: true
  method: ${algo.offce.evaluator.method}
  features: ${algo.offce.evaluator.features}
  lam: ${algo.offce.evaluator.lam}
