# @package _global_
defaults:
  - /exp/parts/convergence

problem:
  of: { _target_: offce.problems.self_drive.SelfDrive }
grid:
  log.length: [1000, 10000, 100000, 1000000]
report:
  title: Convergence on self-drive
  about: The off-policy objective J_b has several peaks, and its best policy proceeds only some of the time.
