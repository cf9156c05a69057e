# @package _global_
defaults:
  - /exp/pendulum_controllable
  - /exp/parts/tuning

algos: [offce_paper_tuned, spsa, mras, fast_policy_search]
tune:
  grid:
    algo.offce_paper_tuned.evaluator.ridge: [0.001, 1.0]
    algo.offce_paper_tuned.search.rate: [0.003, 0.03]
    algo.offce_paper_tuned.search.comparison_rate: [0.003, 0.03]
    algo.offce_paper_tuned.search.spread: [0.3, 1.0]
report:
  title: Pendulum, controllable
