# @package _global_
defaults:
  - /exp/pendulum_controllable
  - /exp/parts/calibration

budget: 300
seeds: 20
report:
  title: "Gain: the controllable pendulum"
