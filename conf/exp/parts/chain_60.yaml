# @package _global_
defaults:
  - /exp/chain_walk

problem:
  size: 60
  goals: [20, 40]
log:
  length: 20000
algo:
  offce_paper_tuned:
    search: { spread: 1.0 }
    evaluator: { ridge: 0.1 }
