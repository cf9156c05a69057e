"""Problems: the benchmarks, each with its simulator and true scores, and a user's own log."""
