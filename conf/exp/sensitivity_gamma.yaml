# @package _global_
defaults:
  - parts/study

grid:
  problem.gamma: [0.01, 0.3, 0.6, 0.9, 0.99]
report:
  title: Sensitivity to the discount
  about: >-
    A 60-state chain with goals at 20 and 40. Values grow as 1 / (1 - γ), so each result is the share won of what the
    optimal policy gains over the behaviour policy. The policy class, with 10 parameters, cannot reach 1.
  figures: [policies]
