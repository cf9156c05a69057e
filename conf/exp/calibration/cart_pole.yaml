# @package _global_
defaults:
  - /exp/cart_pole
  - /exp/parts/calibration

report:
  title: "Gain: the cart-pole"
