"""The summary of earlier actions: its filters, and every way of acting with it."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from onnx.reference import ReferenceEvaluator

import offce
from offce.model.columns import columns_of, network_for
from offce.model.history import lags_of
from offce.model.late_effects import LateEffects, signals_of
from offce.policies.exports.onnx_file import onnx_model
from offce.policies.lags import Lags
from offce.policies.policy import Policy
from offce.policies.summary import Signal, Summary, legendre_filters

ACTIONS = {"words": ["shut", "half", "open"], "few numbers": [0, 5], "amounts": np.linspace(0, 1, 997)}


@pytest.mark.parametrize(("steps", "order"), [(60, 12), (60, 4), (16, 12), (3, 3)])
def test_a_regression_on_the_filters_gets_the_sum_of_any_late_effect(steps, order):
    filters = legendre_filters(steps, order)
    assert filters[0] == pytest.approx(np.full(steps, 1 / steps))
    assert (np.linalg.pinv(filters) @ filters).sum(axis=0) == pytest.approx(np.ones(steps))


def test_a_model_that_carries_the_summary_forward_keeps_a_late_effects_discounted_sum():
    summary = Summary(signals=(Signal(column=1),), filters=legendre_filters(40, 12).tolist())
    weights = np.linalg.pinv(summary.filters)[24]  # of a regression on an effect that comes 25 steps late
    figures, effects = summary.carried(np.zeros((1, 12)), np.ones(1)), []
    for _ in range(200):
        effects.append(figures[0] @ weights)
        figures = summary.carried(figures, np.zeros(1))
    assert sum(effects) == pytest.approx(1)
    assert 0.95 ** np.arange(200) @ effects == pytest.approx(0.95**24, rel=1e-3)


@pytest.fixture(params=[(name, steps) for name in ACTIONS for steps in (0, 2)], ids=str)
def case(request, tmp_path):
    """A table of two episodes, a saved network of random weights with a summary, and its actions in the log."""
    rng, (name, steps) = np.random.default_rng(0), request.param
    table = pd.DataFrame({"episode": np.repeat([7, 8], 40), "level": rng.normal(size=80).round(3)})
    table = table.assign(action=rng.choice(ACTIONS[name], 80), reward=1)
    log = offce.read_log(table, state="level", ends="terminated")
    lags = lags_of(log, steps).model_copy(update={"summary": LateEffects(signals_of(log), 15).summary()})
    whole = lags.applied(log)
    network = network_for(whole, columns_of(whole).inputs)
    w = rng.normal(0, 0.2, network.dimension)
    Policy(network, w, log.state_names, (), log.action_names, None, lags).save(tmp_path / "policy.json")
    return table, offce.load_policy(tmp_path), network.sample(w, whole.states, rng).ravel().tolist()


def test_every_way_of_acting_agrees_with_the_logs_own_summary(case, cli, saved):
    table, policy, wanted = case
    assert policy.history == 19 and len(set(wanted)) > 1
    steps = table.groupby("episode")[["level", "action"]]
    named = pd.concat([table[["level"]], *(steps.shift(k).add_suffix(f"_lag{k}") for k in range(1, 20))], axis=1)
    assert policy.act(named).ravel().tolist() == pytest.approx(wanted)
    assert pd.read_csv(io.StringIO(cli("act", ".", saved(table))[1])).action.tolist() == pytest.approx(wanted)

    controller, acted = policy.controller(), []
    for _, row in table[:40].iterrows():
        acted += np.ravel(controller.act(row)).tolist()
        controller.took(row.action)
    assert acted == pytest.approx(wanted[:40])

    positions = {label: place for place, label in enumerate(policy.actions or ()) if isinstance(label, str)}
    rows = named.map(lambda cell: positions.get(cell, cell)).to_numpy(np.float32)
    (exported,) = ReferenceEvaluator(onnx_model(policy)).run(["action"], {"state": rows})
    exported = np.array(policy.actions)[exported] if policy.actions else exported.ravel()
    assert exported.tolist() == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("case", [("words", 0)], indirect=True)
@pytest.mark.parametrize("damage", [{"signals": [{"column": 0}] * 2}, {"filters": [[1.0], [1.0, 2.0]]}, None])
def test_it_is_version_3_and_is_refused_if_damaged(case, tmp_path, damage):
    stored = json.loads((path := tmp_path / "policy.json").read_text())
    assert stored["format_version"] == 3
    stored["lags"]["summary"] = damage and stored["lags"]["summary"] | damage
    path.write_text(json.dumps(stored))
    with pytest.raises(offce.InputError, match="damaged"):
        offce.load_policy(path)


def test_a_signal_keeps_its_label_in_a_log_with_other_labels():
    summary = Summary(signals=(Signal(column=1, value=3), Signal(column=1, value=1)), filters=((1.0,),))
    lags = Lags(steps=0, columns=(1,), usual=(0.0,), summary=summary).relabelled((tuple("abcd"),), (tuple("ad"),), 1)
    assert [signal.value for signal in lags.summary.signals] == [1, -1]
