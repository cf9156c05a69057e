# @package _global_
defaults:
  - parts/search_study

grid:
  algo.offce.search.smoothing: [0.05, 0.2, 0.45, 0.7, 0.9]
  algo.offce_paper.search.rate: [0.05, 0.2, 0.45, 0.7, 0.9]
  algo.offce_paper_tuned.search.rate: [0.05, 0.2, 0.45, 0.7, 0.9]
  algo.paper_search_only.search.rate: [0.05, 0.2, 0.45, 0.7, 0.9]
report:
  title: Sensitivity to the step size
  about: >-
    A 60-state chain. The paper's β moves its trackers and its model. In offce, what is left of β is the smoothing of
    the covariance.
