# @package _global_
include:
  - chain_walk
  - chain_walk_long
  - chain_walk_60
  - cart_pole
  - pendulum
  - pendulum_controllable
  - random_mdp_baselines
  - self_drive
  - memory
