"""The compiled part of a Gaussian policy's importance ratios."""

import numpy as np

from offce.compiled import kernel
from offce.lanes import LANES, load, store
from offce.types import Floats


@kernel
def gaussian_log_ratios(facts: Floats, gains: Floats, inverse_std: Floats, normaliser: Floats) -> Floats:
    """(n, LANES). A row of `facts` is a step's k features, its m actions and its log propensity.

    `gains` is (m, k, LANES), `inverse_std` (m, LANES) and `normaliser` (1, LANES).
    """
    (outputs, size, _), logs = gains.shape, np.empty((len(facts), LANES))
    for t in range(len(facts)):
        total = load(normaliser, 0) + load(facts, (t, size + outputs))
        for output in range(outputs):
            error = load(gains, (output, 0)) * load(facts, (t, 0)) - load(facts, (t, size + output))
            for i in range(1, size):
                error += load(gains, (output, i)) * load(facts, (t, i))
            error *= load(inverse_std, output)
            total += 0.5 * error * error
        store(logs, t, 0 - total)
    return logs
