# @package _global_
# For studies of the search's own settings. As printed, the paper's algorithm overflows whatever they are, so its search
# is also run on offce's evaluator, and γ is 0.9 to keep exp(r y) finite there.
defaults:
  - study

algos: [offce, offce_paper, offce_paper_tuned, paper_search_only]
budget: 2000
problem:
  gamma: 0.9
algo:
  paper_search_only:
    search:
      _target_: offce.search.paper.PaperCrossEntropy
      _partial_: true
      rate: 0.2
      averaging_rate: 0
      mixture_weight: 0
      comparison_rate: 0.08
      elite_fraction: 0.05
