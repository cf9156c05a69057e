# @package _global_
defaults:
  - /exp/self_drive
  - /exp/parts/tuning

algos: [offce_paper_tuned, spsa, mras, fast_policy_search]
tune:
  seeds: 10
  grid:
    algo.offce_paper_tuned.evaluator.ridge: [0.00001, 0.01]
    algo.offce_paper_tuned.evaluator.lam: [0.0, 0.5]
    algo.offce_paper_tuned.search.rate: [0.01, 0.5]
    algo.offce_paper_tuned.search.spread: [0.03, 1.0]
report:
  title: Self-drive
