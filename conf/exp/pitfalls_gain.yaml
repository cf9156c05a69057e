# @package _global_
defaults:
  - override /problem: pitfall

algos: [offce_model]
verdicts: [offce_model]
seed: 5000
seeds: 25
problem: { kind: none, effect: 0.3 }
grid:
  problem.amounts: [false, true]
  log.length: [300, 1500, 4000]
report:
  title: The same system, with a real gain
  about: As in the pitfalls experiment, but actions have an effect and nothing misleads.
  metric: improved
  figures: [bounds]
