# @package _global_
defaults:
  - /exp/random_mdp
  - /exp/parts/calibration

grid:
  log.length: [1000, 20000]
report:
  title: "Gain: the random MDP"
