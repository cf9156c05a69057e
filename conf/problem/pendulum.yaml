_target_: offce.problems.pendulum.Pendulum
