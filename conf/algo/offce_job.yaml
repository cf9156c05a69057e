# What `offce fit` runs with --policy, or with --rule and --tune.
_target_: offce.fitting.finding.FitJob
policy: auto
rule: null
tune: null
