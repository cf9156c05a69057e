# @package _global_
defaults:
  - parts/search_study

grid:
  algo.offce.search.elite_fraction: [0.01, 0.02, 0.05, 0.1, 0.2, 0.3]
  algo.offce_paper.search.elite_fraction: [0.01, 0.02, 0.05, 0.1, 0.2, 0.3]
  algo.offce_paper_tuned.search.elite_fraction: [0.01, 0.02, 0.05, 0.1, 0.2, 0.3]
  algo.paper_search_only.search.elite_fraction: [0.01, 0.02, 0.05, 0.1, 0.2, 0.3]
report:
  title: Sensitivity to the elite fraction
  about: >-
    A 60-state chain, and ρ across the paper's range. offce waits for 20 elites before each update, so with the same
    budget a smaller ρ buys fewer updates.
