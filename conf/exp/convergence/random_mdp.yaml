# @package _global_
defaults:
  - /exp/parts/convergence

problem:
  of: { _target_: offce.problems.random_mdp.RandomMDP }
grid:
  log.length: [1000, 10000, 100000]
algo:
  offce_paper_tuned:
    search: { spread: 3.0 }
  offce_paper:
    search: { shape: 0.001 }
report:
  title: Convergence on the random MDP
  about: The best policy of the off-policy objective J_b takes one of the five groups of actions, and no other.
