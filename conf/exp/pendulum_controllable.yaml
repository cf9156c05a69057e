# @package _global_
defaults:
  - override /problem: pendulum_controllable

algos: [offce, offce_cold, offce_paper, offce_paper_tuned, cma, spsa, mras, fast_policy_search]
log:
  length: 4000
algo:
  offce: { budget: 1000 }
  offce_cold:
    _target_: offce.learn.PolicySearch
    warm_start: false
    budget: 10000
    search: ${algo.offce.search}
    evaluator: ${algo.offce.evaluator}
  offce_paper: { budget: 1000 }
  offce_paper_tuned:
    budget: 1000
    search: { rate: 0.03, comparison_rate: 0.003 }
    evaluator: { ridge: 0.001 }
  spsa:
    length: 1000
    search: { first_move: 0.03, perturbation: 0.1 }
  mras:
    length: 1000
    search: { samples: 100, smoothing: 0.2, diagonal: true, shape: 0.1 }
  fast_policy_search:
    length: 1000
    search: { samples: 100, elite_fraction: 0.1, diagonal: true }
report:
  title: Pendulum, controllable
  about: >-
    Short, light links and γ = 0.95 make a real problem of 55 parameters, whose optimum is the Riccati policy. The
    behaviour policy is stable, sluggish and noisy. offce climbs by policy iteration on its evaluator before it
    searches; offce_cold and cma only search.
