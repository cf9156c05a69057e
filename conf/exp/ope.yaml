# @package _global_
defaults:
  - override /problem: field

algos: [ope_default, ope_model, ope_fqe, ope_lstd, ope_wis, ope_pdis]
seeds: 3
log:
  length: 10000
grid:
  problem.system: [heating, battery, maintenance, warehouse, ward, offers, reactor, pipeline]
report:
  title: Off-policy evaluation
  about: >-
    Each estimator values eight policies from the same log. They lie between the logged rule and a tuned controller
    that misreads its sensors. The error and the regret are in units of the range of their true values.
  metric: rank_correlation
  figures: [aggregates]
