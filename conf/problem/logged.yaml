_target_: offce.problems.logged.Logged
