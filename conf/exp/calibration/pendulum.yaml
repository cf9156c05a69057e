# @package _global_
defaults:
  - /exp/pendulum
  - /exp/parts/calibration

budget: 300
report:
  title: "No gain: the pendulum as printed"
