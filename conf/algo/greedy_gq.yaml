_target_: offce.baselines.greedy_gq.GreedyGQ
