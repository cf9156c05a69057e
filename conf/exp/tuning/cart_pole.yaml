# @package _global_
defaults:
  - /exp/cart_pole
  - /exp/parts/tuning

algos: [offce_paper_tuned, spsa, mras, fast_policy_search]
tune:
  grid:
    algo.offce_paper_tuned.evaluator.ridge: [0.01, 0.3]
    algo.offce_paper_tuned.evaluator.score_range: [25.0, 125.0]
    algo.offce_paper_tuned.search.spread: [0.03, 0.1]
    algo.offce_paper_tuned.budget: [500, 2000]
report:
  title: Cart-pole
