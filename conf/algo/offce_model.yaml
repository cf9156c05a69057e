# What `offce fit` runs.
_target_: offce.fitting.finding.Fit
