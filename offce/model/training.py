"""Training small networks in JAX. Importing this module starts JAX, so tabular logs never do."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

from offce.common.parallel import stop_if_cancelled, usable_cores
from offce.common.types import Array, Flags, Ints
from offce.logs.folds import FOLDS
from offce.logs.log import Log
from offce.logs.trials import emphasised, strata_of

BATCH, CHUNK = 128, 100  # rows in a step, and steps between looks at the validation rows
VALIDATED = 2048
PARTS, BLOCKS = 8, 80  # one of so many parts stops the training, and its rows come in blocks
SPARSITY = 0.06  # the weight of the group lasso, times the root of the rows
RATE, DECAY, AVERAGING, PATIENCE = 6e-3, 0.02, 0.02, 6
ADAM = optax.chain(optax.clip_by_global_norm(2.0), optax.scale_by_adam(b2=0.99))

# From weights, constants and a batch of each array: the loss, and a penalty that only training adds to it.
Loss = Callable[..., tuple[Array, Array]]


def _start_jax() -> None:
    """With a thread for each fold that can run at once. The networks are too small to gain from more."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with suppress(OSError, RuntimeError):  # with nowhere to write, each process compiles for itself
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "offce", "jax")
            folder.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    given = os.environ.get("PJRT_NPROC")
    os.environ["PJRT_NPROC"] = given or str(min(usable_cores(), FOLDS))
    jax.devices()
    if given is None:
        del os.environ["PJRT_NPROC"]


_start_jax()


def first_moments(w: Array) -> Any:
    """Adam's state before any step, made without compiling anything."""
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), jax.eval_shape(ADAM.init, w))


def early_stopping_split(log: Log, kept: Flags, part: int) -> tuple[Ints, Ints]:
    """Of the rows `kept`, those to train on and those by which to stop. A trial's come more than once."""
    aside = np.zeros(len(log), bool)
    for rows in (np.flatnonzero(kept & each) for each in strata_of(log)):
        aside[rows] = np.arange(len(rows)) * BLOCKS // max(len(rows), 1) % PARTS == part % PARTS
    return emphasised(log, np.flatnonzero(kept & ~aside)), emphasised(log, np.flatnonzero(aside))


def lasso_weight(rows: Ints) -> Array:
    """Rows that come more than once count by Kish's effective size."""
    counts = np.bincount(rows)
    return np.float32(SPARSITY / np.sqrt(len(rows) ** 2 / (counts @ counts)))


def trained(
    loss: Loss,
    w: Array,
    constants: Any,
    arrays: tuple[Array, ...],
    rows: tuple[Ints, Ints],
    steps: int,
    rng: np.random.Generator,
) -> Array:
    """Adam on the first of `rows`. Returns the running average of the weights that did best on the second.

    Batches are drawn here and not in compiled code, so that a log's length never causes a new compilation.
    """
    fitted, validated = rows
    validated = np.resize(rng.permutation(validated), VALIDATED)
    checked = [array[validated] for array in arrays]
    state, best, least, since = (w, w, first_moments(w)), w, np.inf, 0
    rates = RATE * (0.51 + 0.49 * np.cos(np.linspace(0, np.pi, -(-steps // CHUNK) * CHUNK, dtype="f")))
    for chunk in rates.reshape(-1, CHUNK):
        stop_if_cancelled()
        drawn = fitted[rng.integers(len(fitted), size=(CHUNK, BATCH))]
        state, error = _descend(loss, state, constants, [array.take(drawn, axis=0) for array in arrays], chunk, checked)
        best, least, since = (state[1], error, 0) if (error := float(error)) < least else (best, least, since + 1)
        if since == PATIENCE:
            break
    return np.asarray(best)


@partial(jax.jit, static_argnums=0)
def _descend(loss: Loss, state: Any, constants: Any, batches: list[Array], rates: Array, checked: list[Array]) -> Any:
    def step(state: Any, given: Any) -> Any:
        (w, average, moments), (batch, rate) = state, given
        direction, moments = ADAM.update(jax.grad(lambda w: sum(loss(w, constants, *batch)))(w), moments)
        w = w - rate * (direction + DECAY * w)
        return (w, average + AVERAGING * (w - average), moments), None

    state = jax.lax.scan(step, state, (batches, rates))[0]
    return state, loss(state[1], constants, *checked)[0]
