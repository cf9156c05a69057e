# Needs: pip install '.[d3rlpy]'
_target_: offce.baselines.deep.D3rlpy
algorithm: TD3PlusBC
settings: {}
