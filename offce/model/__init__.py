"""What is learnt of the world from a log: how actions were chosen, and what followed them."""
