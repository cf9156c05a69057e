_target_: offce.problems.chain_walk.ChainWalk
