# @package _global_
defaults:
  - override /problem: pendulum

algos: [offce, offce_paper, offce_paper_tuned, cma, spsa, mras, fast_policy_search, paper_evaluator_only]
budget: 1000
measure_memory: true
log:
  length: 4000
algo:
  spsa:
    length: 1000
    search: { steps: 500 }
  mras: { length: 1000 }
  fast_policy_search: { length: 1000 }
report:
  title: Pendulum, as printed
  about: |-
    There is nothing to gain here. The links are 10 m long and γ is 0.1, so the torques move the objective by less than 0.01%: every method's true result is that of the behaviour policy.
    Any estimate above it is an artefact. In five dimensions of action, a candidate a little way from the behaviour policy gives nearly every logged action a ratio of 0. Its rewards are then multiplied by 0, and its value comes out as 0, which looks like the optimum because all true rewards are negative.
  figures: [ratios, costs]
