# @package _global_
include:
  - calibration/inert_mdp
  - calibration/inert_chain
  - calibration/optimal_mdp
  - calibration/optimal_cart_pole
  - calibration/pendulum
  - calibration/random_mdp
  - calibration/chain
  - calibration/cart_pole
  - calibration/pendulum_controllable
