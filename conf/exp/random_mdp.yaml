# @package _global_
defaults:
  - override /problem: random_mdp

algos: [offce, offce_paper]
log:
  length: 1000
algo:
  offce:
    evaluator:
      features: with_constant
  offce_paper:
    search:
      shape: 0.001
report:
  title: Random MDP
  about: >-
    500 states and 30 actions; the policy chooses among five groups of actions. Each seed logs one trajectory under a
    nearly uniform policy, and every method learns from that same log. True scores are exact.
