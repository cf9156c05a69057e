_target_: offce.baselines.simulated.SimulatorSearch
search:
  _target_: offce.search.mras.MRAS
  _partial_: true
