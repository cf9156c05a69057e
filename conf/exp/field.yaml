# @package _global_
defaults:
  - parts/field

grid:
  problem.system: [heating, battery, maintenance, warehouse, ward, offers, reactor, pipeline]
report:
  title: Field systems
  about: >-
    Eight systems of the kinds that users log. Each result is the share won of what a controller tuned with the
    simulator gains over the logged rule. offce_model is what `offce fit` runs.
