# @package _global_
defaults:
  - override /problem: cart_pole

algos: [offce, offce_stopped, offce_paper, offce_paper_tuned, cma, spsa, mras, fast_policy_search, paper_search_only, paper_evaluator_only]
verdicts: [offce, offce_model, offce_job, offce_stopped]
measure_memory: true
log:
  length: 4000
algo:
  offce: { budget: 2000 }
  offce_paper_tuned:
    budget: 2000
    search: { comparison_rate: 0.3, spread: 0.1 }
    evaluator: { ridge: 0.3, score_range: 125.0 }
  spsa:
    search: { first_move: 0.3, perturbation: 0.3 }
  mras:
    search: { samples: 30, smoothing: 0.6, diagonal: true }
  fast_policy_search:
    search: { samples: 100, elite_fraction: 0.25, diagonal: true }
report:
  title: Cart-pole
  about: >-
    The objective is 0.1 V(s0), and no reward is positive, so an estimate above 0 is impossible. With γ = 0.1 the best
    policy does almost nothing. True scores are from rollouts with common random numbers.
  figures: [costs]
