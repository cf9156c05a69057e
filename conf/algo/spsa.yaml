_target_: offce.baselines.simulated.SimulatorSearch
search:
  _target_: offce.search.spsa.SPSA
  _partial_: true
