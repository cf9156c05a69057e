_target_: offce.problems.random_mdp.RandomMDP
