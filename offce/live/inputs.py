"""Whether new rows look like the fit's log: drift in each input, the model's errors, and sensors that shifted."""

import numpy as np

from offce.common.categories import NO_STATE, UNSEEN
from offce.common.types import Floats
from offce.live.dynamics import size_of
from offce.live.findings import Input
from offce.live.profile import Profile
from offce.live.regression import Rows
from offce.live.shifts import LEAST_NOISE

RECENT = 200  # rows
FEWEST = 50  # rows on each side of a comparison, so that five lie beyond the quantile that gives an error's size


def inputs_in(rows: Rows, errors: Floats, profile: Profile, bias: float) -> tuple[list[Input], float]:
    """And the error in the reward, against that in the log. The model may be off by `bias` where actions move it."""
    model, terms = profile.dynamics, profile.dynamics.terms
    shift = model.shift_in(rows, errors, bias)
    ratios = _against_log(errors[-RECENT:], profile).tolist()
    inputs = []
    for place, name in enumerate(profile.names[: profile.width]):
        values, scale = rows.now[-RECENT:, place], terms.scale[place]
        drift, outside = np.nan, values == UNSEEN
        if not profile.categories[place]:
            drift = (values.mean() - terms.centre[place]) / scale
            outside = (values < terms.low[place] - scale) | (values > terms.high[place] + scale)
        error = ratios[model.sensors.index(place)] if place in model.sensors else np.nan
        shifted = (shift.size * scale, shift.row + 1) if shift and shift.place == place else ()
        if name != NO_STATE:
            inputs.append(Input(name, float(drift), float(outside.mean()), error, *shifted))
    return inputs, ratios[-1]


def error_growth(errors: Floats, profile: Profile, within: bool) -> dict[str, float]:
    """The latest errors against the log's, by name; and `within` these rows, against their own earlier ones too."""
    model, recent = profile.dynamics, min(RECENT, len(errors) // 2) if within else RECENT
    if recent < FEWEST:
        return {}
    ratios = _against_log(errors[-recent:], profile)
    if within:
        ratios /= np.maximum(_against_log(errors[:-recent], profile), 1.0)
    names = [*(profile.names[place] for place in model.sensors), "the outcome"]
    return dict(zip(names, ratios.tolist(), strict=True))


def _against_log(errors: Floats, profile: Profile) -> Floats:
    """Their size, for each sensor and then the reward."""
    model = profile.dynamics
    floors = LEAST_NOISE * np.append(np.ones(len(model.sensors)), profile.reward_spread or 1.0)
    return np.array([*map(size_of, errors.T)]) / np.maximum(model.errors, floors)
