"""The monitor's page."""

import numpy as np
import pandas as pd

from analysis.figures.monitor import gain_plot, inputs_plot
from analysis.pages import image, render
from analysis.tables import text_rows
from offce.live.findings import Findings

TITLES = {"go on": "Go on: nothing calls for a change", "stop": "Stop: hand back to the usual rule", "refit": "Refit"}


def monitor_page(findings: Findings, name: str) -> str:
    inputs = pd.DataFrame(
        [
            [each.name, _shown(each.drift, "+.2f"), f"{each.outside:.0%}", _shown(each.error, ".2f")]
            for each in findings.inputs
        ]
        + [["the outcome", "", "", _shown(findings.reward_error, ".2f")]],
        columns=[
            "column",
            "drift, in standard deviations",
            "far beyond the log",
            "prediction error, against the log's",
        ],
    )
    return render(
        "monitor.html",
        name,
        findings=findings,
        status=TITLES[findings.status],
        sentences=findings.sentences()[1 + len(findings.reasons) :],
        gain=image(gain_plot(findings.gain)) if findings.gain else None,
        series=image(inputs_plot(findings)) if findings.series else None,
        inputs=text_rows(inputs),
    )


def _shown(figure: float, form: str) -> str:
    return format(figure, form) if np.isfinite(figure) else ""
