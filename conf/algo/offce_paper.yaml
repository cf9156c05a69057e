# The search's defaults are the paper's table for the cart-pole and the pendulum.
_target_: offce.learn.PolicySearch
budget: 5000
warm_start: false
search:
  _target_: offce.search.paper.PaperCrossEntropy
  _partial_: true
evaluator:
  _target_: offce.estimate.state_value.LSTD
  _partial_: true
  lam: 0.1
  form: paper
  average: running
  ridge: 1e-5
  guarded: false
