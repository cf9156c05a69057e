_target_: offce.baselines.fitted_q.FittedQIteration
