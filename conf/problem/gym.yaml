_target_: offce.problems.gym.Gym
