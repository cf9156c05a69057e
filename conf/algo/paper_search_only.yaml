# An ablation: the paper's search, on offce's evaluator.
_target_: offce.learn.PolicySearch
budget: 5000
warm_start: false
search: ${algo.offce_paper.search}
evaluator: ${algo.offce.evaluator}
