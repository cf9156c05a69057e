# @package _global_
defaults:
  - /exp/random_mdp_baselines
  - /exp/parts/tuning

algos: [offce_paper_tuned, spsa, mras, fast_policy_search, greedy_gq]
tune:
  grid:
    algo.offce_paper_tuned.evaluator.ridge: [0.001, 0.03, 0.3, 3.0]
    algo.offce_paper_tuned.evaluator.lam: [0.0, 0.5]
    algo.offce_paper_tuned.search.spread: [1.0, 3.0]
    algo.greedy_gq.features: [default, with_constant, one_hot]
report:
  metric: true_objective
  title: Random MDP
