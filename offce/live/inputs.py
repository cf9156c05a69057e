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
ERRING = 3.0  # times the model's error before
LASTING = 5  # settling times, of which an excursion fills under half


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


def grown_errors(errors: Floats, profile: Profile, within: bool) -> dict[str, float]:
    """By name, how many times the latest errors exceed the log's, where that is over ERRING.

    A new policy may now and then go where the model is poor. So `within` its rows, errors must have grown against
    their own earlier ones too, and most of them over several settling times must exceed what nine in ten of those
    stayed within. An excursion passes, and a fault stays.
    """
    model, recent = profile.dynamics, min(RECENT, len(errors) // 2) if within else RECENT
    if recent < (np.clip(LASTING * profile.settling, FEWEST, RECENT) if within else FEWEST):
        return {}
    ratios, lasting = _against_log(errors[-recent:], profile), np.ones(errors.shape[1], bool)
    if within:
        ratios /= np.maximum(_against_log(errors[:-recent], profile), 1.0)
        lasting = np.array([size_of(each[-recent:], 0.5) > size_of(each[:-recent]) for each in errors.T])
    names = [*(profile.names[place] for place in model.sensors), "the outcome"]
    return {names[place]: float(ratios[place]) for place in np.flatnonzero(lasting & (ratios > ERRING))}


def _against_log(errors: Floats, profile: Profile) -> Floats:
    """Their size, for each sensor and then the reward."""
    model = profile.dynamics
    floors = LEAST_NOISE * np.append(np.ones(len(model.sensors)), profile.reward_spread or 1.0)
    return np.array([*map(size_of, errors.T)]) / np.maximum(model.errors, floors)
