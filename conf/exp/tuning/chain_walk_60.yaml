# @package _global_
defaults:
  - /exp/parts/study
  - /exp/parts/tuning

algos: [offce_paper_tuned]
tune:
  grid:
    algo.offce_paper_tuned.evaluator.ridge: [0.1, 10.0]
    algo.offce_paper_tuned.evaluator.lam: [0.0, 0.5]
    algo.offce_paper_tuned.evaluator.score_range: [2.0, 10.0]
    algo.offce_paper_tuned.search.spread: [1.0, 3.0]
report:
  metric: value_share
  title: Chain walk, 60 states
