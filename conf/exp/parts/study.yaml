# @package _global_
# What the sensitivity studies share: the 60-state chain, and results as shares of the optimal policy's gain.
defaults:
  - /exp/chain_walk

algos: [offce, offce_paper]
problem:
  size: 60
  goals: [20, 40]
log:
  length: 20000
report:
  metric: value_share
  figures: []
