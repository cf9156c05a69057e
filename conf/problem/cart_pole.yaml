_target_: offce.problems.cart_pole.CartPole
