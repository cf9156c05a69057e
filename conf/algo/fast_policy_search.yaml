_target_: offce.baselines.simulated.SimulatorSearch
search:
  _target_: offce.search.batch.BatchCrossEntropy
  _partial_: true
