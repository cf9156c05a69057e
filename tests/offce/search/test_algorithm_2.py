"""The paper's search against Algorithm 2 written out line by line. Only the streams of random numbers are shared."""

import numpy as np
import pytest

from offce.search.driver import search
from offce.search.paper import PaperCrossEntropy
from offce.search.paper_decaying import DecayingCrossEntropy
from offce.search.region import Region

MU_0, STD_0, BOX = np.array([1.0, -2.0, 0.5]), np.array([2.0, 1.0, 1.5]), 6.0
NAMES = "rate", "averaging_rate", "mixture_weight", "comparison_rate", "elite_fraction", "comparison_level", "shape"


def predict(w, length):
    return 200 * np.exp(-np.sum((w - 1) ** 2) / 20) + 5 / (length or np.inf)


def algorithm_2(seed, steps, beta, beta_bar, zeta, c, rho, epsilon, r, lengths, decay=lambda j: 1):
    streams = [stream.spawn(2) for stream in np.random.default_rng(seed).spawn(2)]
    theta_0 = MU_0, np.diag(STD_0**2)

    def sample(theta, weight, normals, coins):
        mu, sigma = theta_0 if coins.random() < weight else theta
        return np.clip(mu + np.linalg.cholesky(sigma) @ normals.standard_normal(3), -BOX, BOX)

    def delta_gamma(y, gamma):
        return -(1 - rho) * (y >= gamma) + rho * (y <= gamma)

    gamma, xi_0, xi_1, T, theta_p, gamma_p = 0.0, np.zeros(3), np.zeros((3, 3)), 0.0, None, -np.inf
    theta, mu_bar, n, evaluations = theta_0, MU_0, 0, 0
    beta_0, c_0 = beta, c
    for j in range(steps):
        beta = beta_0 * decay(j)
        weight = 1 / max(n, 1) if zeta == "1/n" else zeta
        w = sample(theta, weight, *streams[0])
        y = predict(w, lengths(j + 1))
        g_0 = np.exp(r * y) * (y >= gamma)
        next_gamma = gamma - beta * delta_gamma(y, gamma)
        next_xi_0 = xi_0 + beta * (g_0 * w - xi_0 * g_0)
        next_xi_1 = xi_1 + beta * (g_0 * np.outer(w - xi_0, w - xi_0) - xi_1 * g_0)
        next_gamma_p, evaluations = gamma_p, evaluations + 1
        if theta_p is not None:
            y_p = predict(sample(theta_p, weight, *streams[1]), lengths(j + 1))
            next_gamma_p, evaluations = gamma_p - beta * delta_gamma(y_p, gamma_p), evaluations + 1
        T = T + c * (int(gamma > gamma_p) - int(gamma <= gamma_p) - T)
        if epsilon < T:
            theta_p, next_gamma_p = theta, gamma
            theta = theta[0] + beta * (xi_0 - theta[0]), theta[1] + beta * (xi_1 - theta[1])
            T, n, c = 0.0, n + 1, c_0 * decay(j)
            mu_bar = mu_bar + (1 / n if beta_bar == "1/n" else beta_bar) * (theta[0] - mu_bar)
        gamma, xi_0, xi_1, gamma_p = next_gamma, next_xi_0, next_xi_1, next_gamma_p
    return theta[0] if beta_bar == 0 else mu_bar, n, evaluations


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("table", "first_length"),
    [
        ((0.7, "1/n", "1/n", 0.1, 0.01, 0.9, 0.001), None),
        ((0.2, 0, 0, 0.08, 0.05, 0.9, 0.001), None),
        ((0.1, 0.3, 0.1, 0.2, 0.2, 0.8, 0.005), 10),
    ],
)
def test_the_search_is_algorithm_2(table, first_length, seed):
    expected, updates, evaluations = algorithm_2(seed, 1500, *table, lambda j: first_length and first_length + j // 4)
    settings = dict(zip(NAMES, table, strict=True)) | {"first_length": first_length, "length_growth": 0.25}
    optimizer = PaperCrossEntropy(Region.around(MU_0, STD_0, -BOX, BOX), np.random.default_rng(seed), **settings)
    found = search(optimizer, lambda batch, length: np.array([predict(w, length) for w in batch]), evaluations)
    assert updates >= 2
    assert found.evaluations == evaluations
    assert found.w == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_with_decaying_steps_it_is_still_algorithm_2(seed):
    table = 0.3, 0, 0.05, 0.2, 0.1, 0.6, 0.001
    expected, updates, evaluations = algorithm_2(seed, 600, *table, lambda j: None, lambda j: (1 + j / 50) ** -0.6)
    settings = dict(zip(NAMES, table, strict=True)) | {"steady_steps": 50, "spread": 2.0}
    del settings["averaging_rate"]
    optimizer = DecayingCrossEntropy(Region.around(MU_0, STD_0 / 2, -BOX, BOX), np.random.default_rng(seed), **settings)
    found = search(optimizer, lambda batch, length: np.array([predict(w, length) for w in batch]), evaluations)
    assert updates >= 2
    assert found.w == pytest.approx(expected, abs=1e-9)


def test_with_its_default_constants_no_score_makes_it_overflow():
    optimizer = DecayingCrossEntropy(Region.around(MU_0, STD_0, -BOX, BOX), np.random.default_rng(0))
    assert search(optimizer, lambda batch, _: 1e300 * batch[:, 0], 3000).stop_reason == "budget"


@pytest.mark.parametrize(
    ("score", "settings", "reason"),
    [
        (lambda w: 1e4, {}, "overflow"),
        (lambda w: np.nan, {"stop_steps": 100}, "no_finite_score"),
        (lambda w: -1e6 - w @ w, {"stop_steps": 100}, "stalled"),
        (lambda w: 1e3, {"stop_steps": 200, "stop_distance": 1e9, "shape": 0}, "converged"),
    ],
)
def test_it_stops_with_a_named_reason_and_a_finite_answer(score, settings, reason):
    optimizer = PaperCrossEntropy(Region.around(MU_0, STD_0), np.random.default_rng(0), **settings)
    found = search(optimizer, lambda batch, _: np.array([score(w) for w in batch]), 20_000)
    assert found.stop_reason == reason
    assert np.isfinite(found.w).all()
