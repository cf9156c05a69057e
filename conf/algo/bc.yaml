_target_: offce.baselines.cloning.BehaviourCloning
