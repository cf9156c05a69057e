# @package _global_
defaults:
  - random_mdp

algos:
  - offce
  - offce_paper
  - offce_paper_tuned
  - cma
  - spsa
  - mras
  - fast_policy_search
  - lspi
  - greedy_gq
  - paper_search_only
  - paper_evaluator_only
measure_memory: true
algo:
  spsa:
    search: { first_move: 0.1, perturbation: 1.0 }
  mras:
    search: { samples: 100, smoothing: 0.2 }
  fast_policy_search:
    search: { samples: 100, elite_fraction: 0.25, diagonal: true }
  lspi: { features: with_constant }
  greedy_gq: { features: with_constant, step_size: 0.3 }
report:
  metric: true_objective
  title: Random MDP, with baselines
  about: >-
    The policy class chooses among five groups of the 30 actions. LSPI and Greedy-GQ choose single actions from the
    same log, so they can pass the best in that class. SPSA, MRAS and fast policy search get a fresh trajectory for
    each candidate. The last two rows swap one part of offce for the paper's.
  figures: [costs]
