# @package _global_
defaults:
  - /exp/chain_walk
  - /exp/parts/tuning

algos: [offce_paper_tuned, greedy_gq]
tune:
  seeds: 20
  grid:
    algo.offce_paper_tuned.evaluator.ridge: [0.1, 10.0]
    algo.offce_paper_tuned.evaluator.lam: [0.0, 0.5]
    algo.offce_paper_tuned.evaluator.score_range: [2.0, 10.0]
    algo.offce_paper_tuned.search.spread: [1.0, 3.0]
    algo.greedy_gq.features: [default, one_hot]
report:
  title: Chain walk
