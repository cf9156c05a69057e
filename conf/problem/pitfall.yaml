_target_: offce.problems.pitfalls.Pitfall
