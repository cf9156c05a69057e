"""A wild cell, a long tail or a large constant changes nothing."""

import json

import numpy as np
import onnxruntime
import pandas as pd
import pytest

import offce
from offce.model.scaling import fences_of, warp_of, warped
from offce.policies.exports.onnx_file import onnx_model

RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=3000)
ACTION = RNG.random(3000) < 0.5
LOG = pd.DataFrame({"state": NORMAL, "action": ACTION, "reward": ACTION * np.sign(NORMAL) + RNG.normal(0, 0.5, 3000)})


@pytest.mark.parametrize(
    "column",
    [NORMAL, np.exp(NORMAL), np.exp(8 * NORMAL), NORMAL.round(), 1.0 * (NORMAL > 2.8), np.exp(NORMAL) * (NORMAL > 2.4)],
    ids=["normal", "skewed", "very skewed", "few values", "rare flag", "rare rain"],
)
def test_only_a_cell_far_from_all_others_is_wild(column):
    assert fences_of(column) == (column.min(), column.max())
    if not warp_of(column) and np.count_nonzero(column) > 100:
        assert fences_of(np.append(column, [1e9, -9999])) == (column.min(), column.max())


@pytest.mark.parametrize("shown", [np.exp(8 * NORMAL), 100 - np.exp(3 * NORMAL), np.sinh(4 * NORMAL)])
def test_a_warp_finds_the_quantity_behind_a_long_tail(shown):
    assert abs(np.corrcoef(warped(shown, warp_of(shown)), NORMAL)[0, 1]) > 0.99
    assert warp_of(NORMAL) is None and warp_of(np.exp(NORMAL)) is None


def test_a_wild_cell_is_named_and_a_constant_moves_only_the_level():
    odd = LOG.assign(state=LOG.state.mask(LOG.index == 7, 1e9), reward=LOG.reward + 1e6)
    plain, found = (offce.fit(log, gamma=0.5, effort="quick") for log in (LOG, odd))
    assert (found.decision, "in state, spikes 1" in " ".join(found.reasons)) == ("deploy", True)
    assert (found.effect.gain, found.effect.low) == pytest.approx((plain.effect.gain, plain.effect.low), abs=0.03)
    assert found.effect.gain == pytest.approx(0.5, abs=0.06)


def test_a_warped_policy_is_saved_as_version_3_and_exported(tmp_path):
    skewed = LOG.assign(state=np.exp(8 * NORMAL))
    offce.fit(skewed, gamma=0.5, effort="quick").policy.save(tmp_path / "policy.json")
    assert json.loads((tmp_path / "policy.json").read_text())["format_version"] == 3
    policy = offce.load_policy(tmp_path)
    assert np.mean(policy.act(skewed, 0) == (NORMAL > 0)) > 0.95
    session = onnxruntime.InferenceSession(onnx_model(policy).SerializeToString())
    exported = session.run(["action"], {"state": np.float32(skewed[["state"]])})[0]
    assert np.mean(np.array(policy.actions)[exported] == policy.likeliest(skewed)) > 0.999
