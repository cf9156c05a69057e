# @package _global_
defaults:
  - /exp/parts/study
  - /exp/parts/calibration

problem: { gamma: 0.9 }
report:
  title: "Gain: the 60-state chain"
