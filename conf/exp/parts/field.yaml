# @package _global_
# What the experiments on field systems share.
defaults:
  - override /problem: field

algos: [offce_model]
verdicts: [offce_model]
log:
  length: 20000
report:
  metric: gain_share
