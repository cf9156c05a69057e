"""Running a trial, one step after another."""

from pathlib import Path
from typing import Any

import numpy as np

from offce.common.categories import key_of
from offce.common.errors import InputError
from offce.formulas.nodes import evaluate
from offce.live.design import Design
from offce.live.guard import Guard, needs_guard
from offce.logs.labels import cells_of
from offce.logs.records import ARM, PLANNED, PROPENSITY, TRIAL, USUAL, Arm
from offce.policies.controller import Controller
from offce.policies.memory import checked_cells, random_state, restore_memory, save_memory, set_random_state
from offce.policies.policy import Policy
from offce.policies.rows import coded_with_gaps, named_columns

NO_USUAL = "this trial must know what your usual rule would do; pass that as act(state, usual=...)"


class TrialController:
    """After each `act`, log its `record` beside the state, the action and the outcome.

    `aborted` is true from the step at which the abort formula held, until `resume`. `steps` counts the trial's steps.
    """

    def __init__(
        self,
        design: Design,
        name: str,
        policy: Policy,
        challenger: Policy | None,
        rng: np.random.Generator | int | None,
    ) -> None:
        self._design, self._name, self._rng = design, name, np.random.default_rng(rng)
        self._abort, self._labels = design.abort_formula(), policy.actions
        acts = design.proves or design.around == "policy"
        self._policy = Controller(policy, self._rng, likeliest=not design.proves) if acts else None
        self._challenger = Controller(challenger, likeliest=True) if challenger else None
        self._guard = Guard(design, policy) if design.variations and needs_guard(policy) else None
        self.steps, self.aborted = 0, False
        self.record: dict[str, Any] = {}
        self._noise: list[Any] = []
        self._arms: list[Arm] = []  # the present one, and the other of its pair if that is still to come
        self._held: int | None = None

    @property
    def finished(self) -> bool:
        return self.steps >= self._design.rows

    @property
    def arm(self) -> Arm | None:
        """Who acts in a proving trial's present block."""
        return self._arms[0] if self._arms else None

    def act(self, state: Any, usual: Any = None) -> Any:
        """The action for one state. `usual` is what your own rule would do in it."""
        design, plain = self._design, self._checked_usual(usual)
        self.aborted = self.aborted or self._must_abort(state)
        if self.aborted:
            assert plain
            self._held = None
            return self._recorded(plain, plain, "aborted", 1.0)
        chances = self._policy.probabilities(state) if self._policy and design.proves and self._labels else None
        own = self._cells(self._policy.act(state)) if self._policy else None
        base = (plain if design.around == "usual" else own) or []
        if self.finished:
            return self._recorded(base, plain, "over", np.nan)
        if design.proves:
            assert own is not None and plain is not None
            return self._switched(own, plain, chances)
        return self._varied(state, base, plain)

    def took(self, action: Any) -> None:
        """Say what was really done at the last step. Before the first, this tells the hard limits where they start."""
        self._note(self._cells(action))

    def reset(self) -> None:
        """A new episode begins. The trial goes on."""
        for part in (self._policy, self._challenger, self._guard):
            if part:
                part.reset()
        if self._design.hold is None or not self._design.proves:
            self._held = None

    def resume(self) -> None:
        """Go on after an abort. Then give the last action with `took`, if hard limits depend on it."""
        self.reset()
        self.aborted = False

    def save(self, path: str | Path) -> None:
        """Write all that it remembers, its random numbers included."""
        save_memory(path, self._name, self._memory())

    def restore(self, path: str | Path) -> None:
        """Go on from where `save` was called."""
        restore_memory(path, self._name, self._memory(), self._recall)

    def _varied(self, state: Any, base: list[Any], usual: list[Any] | None) -> Any:
        variations, guard = self._design.variations, self._guard
        rival = np.array(self._challenger.act(state), object).ravel() if self._challenger else [None] * len(base)
        if self._is_due():
            self._noise = self._rng.random((len(variations), 2)).tolist()
        columns: list[tuple[Any, ...]] = [*zip(variations, base, rival, self._noise, strict=True)]
        cells, chances = map(list, zip(*(each.varied(*rest) for each, *rest in columns), strict=True))
        chance = float(np.prod(chances))
        if guard:
            tables = [each.chances(ours, theirs) for each, ours, theirs, _ in columns if each.values]
            kept, exact = guard.kept(cells, base, guard.encoded(state), tables)
            smooth = kept == cells and not guard.limited.limits.step and guard.limited.limits.hold == 1
            cells, chance = kept, chance if smooth and np.isnan(exact) else exact
        return self._recorded(cells, usual, "varied", chance)

    def _switched(self, own: list[Any], usual: list[Any], chances: Any) -> Any:
        """Arms come in pairs, so that neither falls far behind."""
        if self._is_due():
            pair: list[Arm] = ["policy", "usual"]
            self._arms = self._arms[1:] or (pair if self._rng.random() < 0.5 else pair[::-1])
        cells, chance = own if self._arms[0] == "policy" else usual, 1.0 if own == usual else 0.5
        if chances is not None:
            same = [list(cells_of(label)) == cells for label in self._labels or ()]
            chance = float(chances[same].sum() + (cells == usual)) / 2
        settling = (self._held or 0) <= self._design.washout
        return self._recorded(cells, usual, "settling" if settling else self._arms[0], chance)

    def _is_due(self) -> bool:
        """Counts a step, and says whether it needs a new draw."""
        due = self._held is None or self._held == self._design.hold
        self._held, self.steps = 1 if due else (self._held or 0) + 1, self.steps + 1
        return due

    def _recorded(self, cells: list[Any], usual: list[Any] | None, arm: Arm, chance: float) -> Any:
        design = self._design
        self._note(cells)
        self.record = {TRIAL: self._name, ARM: arm, PROPENSITY: chance}
        self.record |= {PLANNED + name: cell for name, cell in zip(design.action_names, cells, strict=True)}
        self.record |= {USUAL + name: cell for name, cell in zip(design.action_names, usual or (), strict=False)}
        if all(design.action_columns) and len(cells) == 1:
            return cells[0]
        return np.array(cells, object if any(design.action_columns) else float)

    def _note(self, cells: list[Any]) -> None:
        for controller in filter(None, (self._policy, self._challenger)):
            controller.note(cells)
        if self._guard:
            self._guard.took(cells)

    def _cells(self, action: Any) -> list[Any]:
        return checked_cells(action, self._design.action_names, self._design.action_columns)

    def _checked_usual(self, usual: Any) -> list[Any] | None:
        """It is asked for from the first step, so that it is not first missed in an emergency."""
        design, cells = self._design, None if usual is None else self._cells(usual)
        if cells and None not in cells:
            return cells
        if design.proves or design.around == "usual" or design.abort:
            raise InputError(NO_USUAL)
        return None

    def _must_abort(self, state: Any) -> bool:
        """A reading that is blank or no number aborts too."""
        if self._abort is None:
            return False
        scope, named = self._design.scope, named_columns(state) or {}
        if lacking := [name for name in scope if key_of(name) not in named]:
            raise InputError(f"the abort formula reads {lacking[0]}; pass the state as a dict that has it")
        cells = np.array([[np.array(named[key_of(name)], object).item() for name in scope]], object)
        try:
            values = coded_with_gaps(cells, tuple(scope.values()))[0]
        except InputError:
            return True
        with np.errstate(all="ignore"):
            return bool(np.isnan(values).any() or evaluate(self._abort, dict(zip(scope, values, strict=True))))

    def _memory(self) -> dict[str, Any]:
        own = {
            "steps": self.steps,
            "aborted": self.aborted,
            "noise": self._noise,
            "arms": self._arms,
            "held": self._held,
        }
        inner = [each and each.memory() for each in (self._policy, self._challenger)]
        guard = self._guard and [self._guard.before, self._guard.last]
        return own | {"rng": random_state(self._rng), "inner": inner, "guard": guard}

    def _recall(self, memory: dict[str, Any]) -> None:
        for controller, own in zip((self._policy, self._challenger), memory["inner"], strict=True):
            if controller:
                controller.recall(own)
        if self._guard:
            self._guard.before, self._guard.last = np.array(memory["guard"], float).reshape(2, *self._guard.last.shape)
        set_random_state(self._rng, memory["rng"])
        self._held = memory["held"] and int(memory["held"])
        self.steps, self.aborted = int(memory["steps"]), bool(memory["aborted"])
        self._noise, self._arms = np.array(memory["noise"], float).reshape(-1, 2).tolist(), list(memory["arms"])
