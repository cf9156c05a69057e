# @package _global_
# The baselines' grids, which every problem shares. An experiment adds the paper's algorithm's.
measure_memory: false
tune:
  grid:
    algo.spsa.search.first_move: [0.03, 0.1, 0.3]
    algo.spsa.search.perturbation: [0.1, 0.3, 1.0]
    algo.fast_policy_search.search.samples: [30, 100]
    algo.fast_policy_search.search.elite_fraction: [0.1, 0.25]
    algo.fast_policy_search.search.diagonal: [false, true]
    algo.mras.search.samples: [30, 100]
    algo.mras.search.smoothing: [0.2, 0.6]
    algo.mras.search.shape: [0.0001, 0.1]
    algo.mras.search.diagonal: [false, true]
    algo.greedy_gq.step_size: [0.03, 0.3, 1.0]
    algo.greedy_gq.helper_ratio: [0.01, 0.3]
report:
  about: Each method runs with the best setting of its grid, chosen on other seeds.
  figures: []
