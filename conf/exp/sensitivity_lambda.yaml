# @package _global_
defaults:
  - random_mdp

algos: [offce]
budget: 1000
grid:
  algo.offce.evaluator.lam: [0.0, 0.1, 0.3, 0.6, 0.9]
  log.length: [1000, 4000, 16000]
report:
  title: Sensitivity to λ
  about: The random MDP. A longer trace multiplies more ratios together, so it needs a longer log.
  metric: judged_share
