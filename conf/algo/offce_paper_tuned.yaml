# Algorithms 1 and 2 with the paper's assumptions met. Each experiment sets the constants that +exp=tuning chose for it.
_target_: offce.learn.PolicySearch
budget: 5000
warm_start: false
search:
  _target_: offce.search.paper_decaying.DecayingCrossEntropy
  _partial_: true
evaluator:
  _target_: offce.estimate.bounded.BoundedLSTD
  _partial_: true
