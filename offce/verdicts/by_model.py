"""From the doubly robust figures to a bound on the gain, and to whether the rows favour the policy."""

from dataclasses import fields

import numpy as np
from scipy import special

from offce.verdicts.doubly_robust import Corrected
from offce.verdicts.gain import (
    FAVOUR,
    FEWEST_TO_FAVOUR,
    NOT_FINITE,
    Gain,
    cautions,
    odds,
    too_few,
    wariness,
)

LEAST_TO_FAVOUR, LEAST_TO_PROVE = 0.05, 0.1  # coverage
SUPPORT = 2 / 3  # where the model gains, the log must cover this share of what it covers elsewhere
DISAGREEMENTS = 1.5
# The model's error, as a share of its claim: for each unit of the odds of narrowness, and where nothing is covered.
NARROW, UNCOVERED = 0.6, 0.8
ELSEWHERE = "The log covers only {:.0%} of where the policy goes, so "


def gain_by_model(parts: list[Corrected], fixedness: float) -> Gain:
    """From separate sets of rows. `fixedness` is that of offce.model.exploration."""
    numbers = [field.name for field in fields(Corrected) if field.name != "values"]
    figures = {name: float(np.mean([vars(part)[name] for part in parts])) for name in numbers}
    found = Corrected(**figures, values=parts[0].values)
    gain, error = (
        found.estimate - found.behaviour_estimate,
        float(np.hypot.reduce([p.error for p in parts])) / len(parts),
    )
    samples, covered, claim = found.effective_samples * len(parts), min(found.covered, 1.0), max(found.claimed, 0.0)
    unsupported = claim * max(1 - found.supported / (SUPPORT * covered or 1.0), 0.0)
    held_back = max(unsupported, fixedness * gain) + max(found.drift, 0.0) + found.bend

    def bound(confidence: float) -> float:
        """Where the log does not reach, the policy is taken to gain nothing, and to lose what the models dispute."""
        margin = special.stdtrit(found.blocks * len(parts) - 1, confidence)
        margin += max(-found.skew, 0.0) * (2 * margin**2 + 1) / 6  # Johnson's correction, for a few large losses
        least = gain - held_back - margin * error
        return float(min(least, covered * least) - (1 - covered) * DISAGREEMENTS * found.disagreement)

    def favoured(narrowness: float, own_gain: float | None) -> bool:
        """Two readings of the gain, the model's and the corrected one, are weighed by how far each may be out."""
        credit = 0.0 if own_gain is None else max(own_gain - found.claimed, 0.0)
        doubt = max(found.claimed + credit, 0.0) * np.hypot(NARROW * odds(narrowness), UNCOVERED * (1 - covered))
        trust = error**2 / (error**2 + doubt**2 + found.disagreement**2 or 1.0)
        margin = (FAVOUR + wariness(narrowness)) * error * (1 - trust) ** 0.5
        likely = gain + credit + trust * (found.claimed - found.overrated - gain) - held_back
        return bool(likely > margin and samples >= FEWEST_TO_FAVOUR and covered >= LEAST_TO_FAVOUR)

    faults = [NOT_FINITE] * (not np.isfinite(bound(0.9))) + too_few(samples)
    faults += [ELSEWHERE.format(covered) + "there is no bound."] * (covered < LEAST_TO_PROVE)
    notes = [
        f"In the objective's own units, the model puts the gain at {found.claimed:.3g}. "
        f"Corrected by the model's errors on unseen rows, it is {gain:.3g}, with a standard error of {error:.2g}.",
        *[ELSEWHERE.format(covered) + "the bound counts only that share."] * (LEAST_TO_PROVE <= covered < 0.8),
        *["Much of the model's gain comes from choices that the log hardly has."] * (unsupported > claim / 4),
        *cautions(gain, error, fixedness, found.drift),
    ]
    return Gain(
        estimate=found.estimate,
        behaviour_estimate=found.behaviour_estimate,
        error=error,
        bound=bound,
        favoured=favoured,
        diagnostics=lambda _: {
            "model_gain": found.claimed,
            "coverage": found.covered,
            "matching_samples": samples,
            "disagreement": found.disagreement,
            "drift": found.drift,
        },
        faults=faults,
        notes=notes,
        values=found.values,
    )
