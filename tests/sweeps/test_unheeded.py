"""A setting that no run goes by is named."""

import pytest

from sweeps.compose import compose_all
from sweeps.plan import make_plan


@pytest.mark.parametrize(
    ("arguments", "note"),
    [
        ("algo.spsa.budget=10", "since spsa is not in algos"),
        ("grid.algo.spsa.budget=[10,20]", "since spsa is not in algos"),
        ("grid.problem.gamma=[0.5,0.8] problem.gamma=0.9", "since problem.gamma is given too"),
        ("budget=100 algo.offce.budget=20", "since budget takes the place"),
        ("budget=100 algos=[offce,lspi]", "budget has no effect on lspi."),
        ("algos=[spsa] verdicts=[spsa]", "no verdict for spsa"),
        ("+exp=cart_pole", "Only the last +exp="),
        ("algos=[cma] algo.offce.evaluator.lam=0.5", ""),
        ("algos=[offce,offce_model,spsa] verdicts=[offce] budget=100 grid.problem.gamma=[0.5,0.8]", ""),
    ],
)
def test_notes(arguments, note, command):
    status, _, err = command("+exp=random_mdp", "seeds=1", "--dry-run", *arguments.split())
    assert status == 0 and (note in err if note else not err)


def test_a_budget_that_is_overridden_is_not_tuned():
    arguments = "+exp=random_mdp", "seeds=1", "tune.grid.algo.offce.budget=[10,20]"
    assert make_plan(compose_all(arguments, False, None)).tunings
    assert not make_plan(compose_all([*arguments, "budget=100"], False, None)).tunings
