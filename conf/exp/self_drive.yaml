# @package _global_
defaults:
  - override /problem: self_drive

algos: [offce, offce_paper, offce_paper_tuned, cma, spsa, mras, fast_policy_search]
budget: 2000
log:
  length: 2000
algo:
  offce:
    search: { elite_fraction: 0.1 }
  offce_paper_tuned:
    search: { spread: 0.03 }
    evaluator: { ridge: 1e-5, lam: 0.5 }
  spsa:
    search: { first_move: 0.1, perturbation: 0.3 }
  mras:
    search: { samples: 30, smoothing: 0.6, shape: 0.1 }
  fast_policy_search:
    search: { samples: 100, elite_fraction: 0.1 }
report:
  title: Self-drive
  about: >-
    A car halts or proceeds at each junction of a circuit. The payoff is a many-peaked function of its discounted
    progress, so the fastest policy is not the best, and methods that maximise the value cannot be used.
  figures: [landscape]
