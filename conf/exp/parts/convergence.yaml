# @package _global_
algos: [offce_paper_tuned, offce_paper]
problem:
  _target_: offce.problems.convergence.Convergence
  lam: ${algo.offce_paper_tuned.evaluator.lam}
algo:
  offce_paper_tuned:
    evaluator: { lam: 0.0, ridge: 1e-5 } # a large ridge would move the optimum, however long the log
report:
  metric: optimum_distance
  figures: [convergence]
