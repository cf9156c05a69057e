# offce's search, for as long as held-out rows gain by it.
_target_: offce.learn.early_stopping.EarlyStopping
budget: ${algo.offce.budget}
search: ${algo.offce.search}
evaluator: ${algo.offce.evaluator}
