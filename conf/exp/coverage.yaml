# @package _global_
defaults:
  - parts/study

algos: [offce, offce_paper_tuned, lspi]
grid:
  problem.lean: [-0.5, -0.25, -0.1, 0.0, 0.1, 0.25, 0.5]
report:
  title: Coverage
  about: >-
    A 60-state chain with goals at 20 and 40. The behaviour policy leans left (below 0) or right, and its log covers
    that end. Each result is the share won of what the optimal policy gains over that behaviour policy.
  figures: [visits, evidence]
