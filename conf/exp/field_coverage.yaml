# @package _global_
defaults:
  - parts/field

grid:
  problem.exploration: [0.03, 0.1, 0.3, 1.0]
  problem.system: [battery, reactor]
report:
  title: The model's sensitivity to coverage
  about: >-
    The logged rule varies its actions less and less: 1 is as in +exp=field. Each result is the share won of what a
    tuned controller gains over that rule.
