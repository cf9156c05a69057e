# @package _global_
defaults:
  - /exp/cart_pole
  - /exp/parts/calibration

problem: { behaviour: [0, 0, 0, 0, 0.3] }
report:
  title: "No gain: a cart-pole logged under its best policy, to 0.1%"
