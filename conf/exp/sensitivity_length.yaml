# @package _global_
defaults:
  - chain_walk

algos: [offce, lspi]
grid:
  log.length: [2500, 10000, 40000, 250000]
report:
  title: Sensitivity to the log's length
  about: The 450-state chain. Each seed's longer logs begin with its shorter ones.
  metric: true_judged
  figures: [evidence]
