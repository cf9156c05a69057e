# @package _global_
defaults:
  - override /problem: logged

algo:
  offce: { budget: null, max_transitions: 50000 } # the search alone; algos=[offce_model] is all of `offce fit`
report:
  title: Your log
  about: >-
    There is no simulator, so there are no true scores, and seeds differ only in the method's own random numbers. The own
    estimate is the one that the method maximised, so expect it to be too high. The verdict and the bound come from rows
    that it never saw, if the log is long enough.
  metric: estimate
