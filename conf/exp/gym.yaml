# @package _global_
defaults:
  - override /problem: gym

algos: [offce_model, fqi, bc]
verdicts: [offce_model, fqi, bc]
seeds: 5
log:
  length: 10000
report:
  title: A Gymnasium environment
  about: Every method learns from the same log, and is then run in the environment.
