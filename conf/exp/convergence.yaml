# @package _global_
include:
  - convergence/random_mdp
  - convergence/self_drive
