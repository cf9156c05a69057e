# Needs: pip install '.[d3rlpy]'
_target_: offce.baselines.deep.TD3PlusBC
