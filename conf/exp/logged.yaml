# @package _global_
defaults:
  - override /problem: logged

report:
  title: Your log
  about: >-
    Every seed searches the same log. There is no model, so there are no true scores, and the estimate is the very one
    that the search maximised: expect it to be too high. Try a policy before you rely on it.
  metric: estimate
