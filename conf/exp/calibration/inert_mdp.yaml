# @package _global_
defaults:
  - /exp/random_mdp
  - /exp/parts/calibration

problem: { inert: true }
log: { length: 4000 }
report:
  title: "No gain: a random MDP whose actions have no effect"
