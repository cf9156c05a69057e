# An ablation: offce's search, on the paper's evaluator.
_target_: offce.learn.PolicySearch
budget: 5000
warm_start: false
search: ${algo.offce.search}
evaluator: ${algo.offce_paper.evaluator}
