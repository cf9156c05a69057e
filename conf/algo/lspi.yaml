_target_: offce.baselines.lspi.LSPI
