"""The columns in which a trial's controller records its steps."""

from typing import Literal, get_args

TRIAL, ARM, PLANNED, USUAL = "offce_trial", "offce_arm", "offce_planned_", "offce_usual_"
PROPENSITY = "propensity"

# Who chose a step's action. In a proving trial, the "settling" steps that follow a switch count for neither arm.
Arm = Literal["varied", "policy", "usual", "settling", "aborted", "over"]
ARMS: tuple[Arm, ...] = get_args(Arm)
