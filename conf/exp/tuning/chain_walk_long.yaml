# @package _global_
defaults:
  - /exp/chain_walk_long
  - /exp/parts/tuning

algos: [offce_paper_tuned, spsa, mras, fast_policy_search, greedy_gq]
tune:
  grid:
    algo.offce_paper_tuned.evaluator.ridge: [1.0, 100.0]
    algo.offce_paper_tuned.evaluator.lam: [0.0, 0.5]
    algo.offce_paper_tuned.evaluator.score_range: [0.5, 2.0]
    algo.offce_paper_tuned.search.spread: [1.0, 3.0]
    algo.greedy_gq.features: [default, one_hot]
report:
  title: Chain walk, long log
