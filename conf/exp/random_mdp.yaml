# @package _global_
defaults:
  - override /problem: random_mdp

algos: [offce, offce_paper, offce_paper_tuned]
log:
  length: 1000
algo:
  offce:
    evaluator:
      features: with_constant
  offce_paper:
    search:
      shape: 0.001
  offce_paper_tuned:
    search: { spread: 3.0 }
    evaluator: { ridge: 3.0 }
report:
  title: Random MDP
  about: >-
    500 states and 30 actions; the policy chooses among five groups of actions. Each seed logs one trajectory under a
    nearly uniform policy, and every method learns from that same log. True scores are exact.
    offce_paper is the paper's algorithm as printed. offce_paper_tuned is the same with its assumptions met and its
    constants tuned; its large ridge shrinks its estimates almost to 0, so only their order means anything.
  metric: true_judged
