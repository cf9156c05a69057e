# @package _global_
defaults:
  - parts/field

grid:
  problem.gamma: [0.3, 0.8, 0.95, 0.995]
  problem.system: [heating, warehouse]
report:
  title: The model's sensitivity to the discount
  about: >-
    The learner is told each discount in turn, and the true score is always the mean reward of a step. Each result is
    the share won of what a tuned controller gains over the logged rule.
