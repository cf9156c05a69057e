# @package _global_
defaults:
  - override /problem: logged

algo:
  offce: { budget: null, max_transitions: 50000 } # the search alone; algos=[offce_model] is all of `offce fit`
report:
  title: Your log
  about: >-
    Every seed searches the same log. There is no model, so there are no true scores. The own estimate is the one that
    the search maximised, so expect it to be too high; the verdict and the bound come from rows that it never saw.
  metric: estimate
