# @package _global_
defaults:
  - override /problem: chain_walk

algos: [offce, offce_paper, offce_paper_tuned, lspi, lspi_rbf, greedy_gq]
log:
  length: 2500
algo:
  offce:
    evaluator: { features: one_hot }
  offce_paper:
    search: { rate: 0.2, averaging_rate: 0, mixture_weight: 0, comparison_rate: 0.08, elite_fraction: 0.05 }
  offce_paper_tuned:
    search: { comparison_rate: 0.3, spread: 3.0 }
    evaluator: { ridge: 10.0, lam: 0.5, score_range: 10.0 }
  lspi: { features: one_hot }
  lspi_rbf: { _target_: offce.baselines.lspi.LSPI } # on the paper's features
  greedy_gq: { features: one_hot, passes: 50, step_size: 0.03, helper_ratio: 0.3 }
  spsa:
    length: 2500
    search: { first_move: 0.3, perturbation: 1.0 }
  mras:
    length: 2500
    search: { samples: 30, smoothing: 0.2, shape: 0.1 }
  fast_policy_search:
    length: 2500
    search: { samples: 100, elite_fraction: 0.1 }
report:
  title: Chain walk
  about: >-
    450 states, with rewards on entering 150 and 300, logged under the uniform policy. The searches use the paper's
    policy of 10 parameters; lspi and greedy_gq have one for each state and action. Most logs of the paper's 2,500 steps
    see no reward at all, and then offce returns the behaviour policy.
  metric: true_value
  figures: [values]
