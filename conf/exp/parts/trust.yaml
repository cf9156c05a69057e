# @package _global_
# What the families of +exp=trust share.
defaults:
  - override /problem: operated_field

algos: [offce_model]
verdicts: [offce_model, offce_wrong_dynamics]
seed: 8000
seeds: 4
log:
  length: 20000
grid:
  problem.system: [heating, battery, maintenance, warehouse, ward, offers, reactor, pipeline]
report:
  metric: realised_share
  figures: [headlines]
