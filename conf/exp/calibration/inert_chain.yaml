# @package _global_
defaults:
  - /exp/parts/study
  - /exp/parts/calibration

problem: { success: 0.5, gamma: 0.9 }
report:
  title: "No gain: a chain whose actions have no effect"
