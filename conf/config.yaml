defaults:
  - _self_
  - problem: null
  - ray: local

out: null # the results folder; by default a new one under results/
seed: 0 # the first seed
seeds: 10 # how many seeds
algos: [offce] # which entries of algo to run
verdicts: [offce, offce_model, offce_job] # which of them also get a verdict from held-out rows, which can cost two more searches
budget: null # evaluations for every algorithm, in place of its own budget
log:
  length: null # transitions to simulate, or to take from the start of the file
  path: null # a log file or a pattern of several, for +exp=logged; the column options of `offce fit` are keys here too
  by: null # a column, each of whose values has a log of its own
grid: {} # lists of values by config key; every combination is run
tune:
  grid: {} # lists of values by a method's own keys; only the best combination is reported
  ranges: {} # likewise [low, high] or [low, high, log], from which Optuna draws
  trials: 20 # settings to draw from the ranges
  sampler: tpe # or random
  by: null # true_score (the default) or held_out; with either named, or with ranges, both are reported
  seed: 1000000 # the first of the seeds on which they are compared
  seeds: 5 # how many
shard: null # such as 3/20: do only that part of the runs, in a folder inside out
resources: {} # what each run of a method needs on Ray, as in resources.cql.gpus=1 or resources.offce_model.cpus=2
time_limit: null # seconds allowed for one run
measure_memory: false # repeat every tenth seed under tracemalloc
dry_run: false # print the plan and stop
keep_stale: false # keep finished runs even if your own code has changed since
include: [] # experiments to run in place of this one
report:
  title: null
  about: ""
  metric: true_objective # the column that comparisons and grid figures show
  figures: [] # more figures: values, policies, visits, landscape, evidence, ratios, bounds, costs, convergence, aggregates
