# @package _global_
defaults:
  - chain_walk

algos:
  - offce
  - offce_paper
  - offce_paper_tuned
  - cma
  - spsa
  - mras
  - fast_policy_search
  - lspi
  - lspi_rbf
  - greedy_gq
  - paper_search_only
log:
  length: 250000
algo:
  offce_paper_tuned:
    budget: 1000
    evaluator: { ridge: 1.0, lam: 0.0, score_range: 0.5 }
report:
  title: Chain walk, long log
  about: >-
    The same chain, with a log long enough to cross it. No policy in the paper's class is known to pass a mean value of
    14.8. The methods with a simulator get 2,500 fresh steps for each candidate. They maximise the paper's objective,
    which a policy can satisfy by settling at one goal, so compare their true objective as well as their value.
