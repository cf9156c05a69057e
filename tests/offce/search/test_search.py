import numpy as np
import pytest

import offce
from offce.search.cross_entropy import CrossEntropy
from offce.search.driver import search
from offce.search.paper import PaperCrossEntropy
from offce.search.region import Region

START = np.full(10, 3.0)
SHIFT = np.linspace(-2, 2, 10)


def sphere(w):
    return -np.sum((w - SHIFT) ** 2)


def rastrigin(w):
    return -np.sum(w * w + 10 - 10 * np.cos(2 * np.pi * w))


def rosenbrock(w):
    return -np.sum(100 * (w[1:] - w[:-1] ** 2) ** 2 + (1 - w[:-1]) ** 2)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e6, -1e9), (1e-6, 0)])
def test_the_sphere_is_solved_at_any_scale(scale, offset):
    assert sphere(offce.maximize(lambda w: scale * sphere(w) + offset, START, 3, budget=20_000, seed=0).w) > -1e-8


def test_only_ranks_matter():
    answers = [offce.maximize(f, START, 3, budget=2000, seed=3).w for f in (rastrigin, lambda w: rastrigin(w) ** 3 - 5)]
    assert answers[0].tolist() == answers[1].tolist()


@pytest.mark.parametrize(("f", "median"), [(rastrigin, -5), (rosenbrock, -1e-6)])
def test_hard_functions(f, median):
    assert np.median([offce.maximize(f, START, 3, budget=20_000, seed=seed).value for seed in range(9)]) > median


@pytest.mark.parametrize("poison", [np.nan, np.inf, -np.inf])
def test_scores_that_are_not_finite_are_counted_and_do_no_harm(poison):
    poisoned = []

    def f(w):
        poisoned.append(w[0] > 1)
        return poison if poisoned[-1] else sphere(w)

    found = offce.maximize(f, START, 3, budget=20_000, seed=0)
    assert (found.nonfinite_scores, found.evaluations) == (sum(poisoned), len(poisoned))
    assert found.nonfinite_scores > 0
    assert sphere(found.w) > -1e-8


@pytest.mark.parametrize(
    ("f", "budget", "reason"),
    [
        (lambda w: -w @ w, 50, "budget"),
        (lambda w: -w @ w, 20_000, "converged"),
        (lambda w: 1.0, 20_000, "plateau"),
        (lambda w: np.nan, 500, "no_finite_score"),
    ],
)
def test_it_says_why_it_stopped(f, budget, reason):
    found = offce.maximize(f, [1, 1], 1, budget=budget, seed=0)
    assert found.stop_reason == reason
    assert found.evaluations <= budget
    assert np.isfinite(found.w).all()


def test_bounds_hold():
    found = offce.maximize(lambda w: w.sum(), [0, 0], 1, budget=2000, seed=0, bounds=(-1, [1, 2]))
    assert found.w == pytest.approx([1, 2], abs=1e-4)
    assert (found.w <= [1, 2]).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"std": 0}, "std"), ({"std": [1, 1, 1]}, "std"), ({"budget": 0}, "budget"), ({"f": lambda w: w}, "one real")],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(offce.InputError, match=cause):
        offce.maximize(**{"f": sum, "mean": [0, 0], "std": 1, "budget": 10, "seed": 0} | change)


@pytest.mark.parametrize(("kind", "smallest"), [(CrossEntropy, 1), (PaperCrossEntropy, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_batches_give_exactly_the_one_at_a_time_result(kind, smallest, seed):
    """One step of the paper's search scores two candidates: this model's and the previous one's."""

    def run(limit):
        sizes = []

        def objective(candidates, _):
            sizes.append(len(candidates))
            return np.array([5 + rastrigin(w) / 100 if w[0] < 6 else np.nan for w in candidates])

        optimizer = kind(Region.around(START[:4], 3, -8, 8), np.random.default_rng(seed))
        return search(optimizer, objective, 1500, limit), max(sizes)

    (batched, largest), (single, _) = run(None), run(smallest)
    assert largest >= 16
    assert batched.w.tolist() != START[:4].tolist()
    assert (batched.w.tolist(), batched.best_score) == (single.w.tolist(), single.best_score)
    assert batched.stop_reason == single.stop_reason
