# @package _global_
defaults:
  - parts/chain_60

algos: [offce, offce_paper, offce_paper_tuned, lspi]
grid:
  problem.gamma: [0.01, 0.99]
report:
  title: Chain walk, 60 states
  about: Goals at 20 and 40, under two extreme discounts.
  metric: value_share
  figures: [policies]
