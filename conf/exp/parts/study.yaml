# @package _global_
# What the sensitivity studies share: the 60-state chain, and results as shares of the optimal policy's gain.
defaults:
  - /exp/parts/chain_60

algos: [offce, offce_paper, offce_paper_tuned]
report:
  metric: judged_share
  figures: []
