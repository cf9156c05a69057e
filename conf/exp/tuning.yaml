# @package _global_
# The pendulum as printed is left out: it has nothing to gain.
include:
  - tuning/chain_walk
  - tuning/chain_walk_long
  - tuning/chain_walk_60
  - tuning/cart_pole
  - tuning/pendulum_controllable
  - tuning/random_mdp
  - tuning/self_drive
