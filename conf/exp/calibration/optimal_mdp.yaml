# @package _global_
defaults:
  - /exp/random_mdp
  - /exp/parts/calibration

problem: { behaviour: [0, 0, 7000, 0, 0] }
log: { length: 4000 }
report:
  title: "No gain: a random MDP logged under its best policy, to 0.1%"
