# @package _global_
algos: [offce]
seed: 5000
seeds: 50
algo:
  offce: { budget: 1000 }
report:
  about: ""
  metric: improved
  figures: [bounds]
measure_memory: false
