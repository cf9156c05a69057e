# @package _global_
defaults:
  - chain_walk

algos: [offce, offce_paper, lspi]
problem:
  size: 60
  goals: [20, 40]
log:
  length: 20000
grid:
  problem.gamma: [0.01, 0.99]
report:
  title: Chain walk, 60 states
  about: Goals at 20 and 40, under two extreme discounts.
  metric: value_share
  figures: [policies]
