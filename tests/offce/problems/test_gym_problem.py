import numpy as np
import pytest
from conftest import stored

import offce
from offce import InputError, gym
from offce.baselines.cloning import BehaviourCloning
from offce.baselines.deep import CQL, IQL, TD3PlusBC
from offce.baselines.fitted_q import FittedQIteration
from offce.problems.gym import Gym

BALANCE = f"{__name__}:balance"
ENDLESS = (1 - 0.99**500) / 0.01


def balance(seen):
    return int(seen[2] + 0.5 * seen[3] > 0)


def own_actions(log):
    return log.actions == (log.states[:, 2] + 0.5 * log.states[:, 3] > 0)


def recorded(behaviour, length=4000, name="CartPole-v1", **options):
    problem = Gym(name, behaviour, episodes=5, **options)
    return problem, problem.record(length, np.random.default_rng(0))


def learnt(learner, problem, log):
    return problem.truth(learner.learn(problem.task_for(log), log, np.random.default_rng(0)))


def test_an_epsilon_greedy_log_has_its_true_propensities():
    log = recorded(f"{BALANCE}@0.4")[1]
    assert own_actions(log).mean() == pytest.approx(0.8, abs=0.02)
    assert np.exp(log.log_propensities) == pytest.approx(np.where(own_actions(log), 0.8, 0.2))


def test_the_members_of_a_mixture_share_the_rows():
    log = recorded(f"random+{BALANCE}")[1]
    known = ~np.isnan(log.log_propensities)
    assert known.mean() == pytest.approx(0.5, abs=0.07) and own_actions(log)[~known].all()


def test_true_and_normalised_scores():
    problem, log = recorded("random", 200, random_return=25)
    truth = problem.truth(offce.make_policy(lambda s: 1 * (s.state_2 + 0.5 * s.state_3 > 0), log))
    assert (truth.objective, truth.more) == (
        pytest.approx(ENDLESS),
        {"true_return": 500, "normalised_score": pytest.approx(100 * 475 / 450)},
    )
    assert Gym(episodes=25).behaviour_truth.more == {"true_return": pytest.approx(22, abs=3), "normalised_score": 0}


def test_a_value_goes_on_past_the_time_limit():
    problem, log = recorded("random", 50, "MountainCar-v0")
    truth = problem.truth(offce.make_policy(lambda states: 1, log))
    assert (truth.objective, truth.more["true_return"]) == (pytest.approx(-ENDLESS), -200)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"id": "CartPool-v1"}, "cannot make"),
        ({"behaviour": "expert"}, "no behaviour policy"),
        ({"behaviour": "random@2"}, "from 0 to 1"),
        ({"behaviour": "random+"}, "no behaviour policy"),
        ({"options": {"wind": 3}}, "cannot make"),
    ],
)
def test_wrong_settings_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Gym(**options)


def test_a_file_is_scored_in_its_environment(command, saved, tmp_path, no_figures):
    saved(gym.record("CartPole-v1", 1200, balance))
    line = "problem=gym", "log.path=log.csv", "problem.episodes=2", "algos=[fqi]", "seeds=1", "ray=off", "out=r"
    assert command(*line)[0] == 0
    run = stored(tmp_path / "r").iloc[0]
    assert (run.behaviour_return, run.behaviour_objective) == (500, pytest.approx(100))
    assert 8 < run.true_return <= 500
    status, _, err = command(*line, "problem.id=Acrobot-v1")
    assert status == 2 and "Acrobot-v1 has 6" in err


def test_fitted_q_iteration_beats_random_actions():
    assert learnt(FittedQIteration(), *recorded("random")).more["true_return"] > 100


@pytest.mark.slow
def test_a_clone_drops_the_noise_and_can_be_a_behaviour_policy(tmp_path):
    problem, log = recorded(f"{BALANCE}@0.5")
    clone = BehaviourCloning().learn(problem.task_for(log), log, np.random.default_rng(0))
    assert problem.truth(clone).more["true_return"] > 300
    clone.save(tmp_path / "clone.json")
    again = recorded(f"{tmp_path}/clone.json@0.2", 1000)[1]
    assert np.exp(again.log_propensities) == pytest.approx(np.where(clone.act(again.states) == again.actions, 0.9, 0.1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "name"), [(CQL, "CartPole-v1"), (IQL, "Pendulum-v1"), (TD3PlusBC, "Pendulum-v1")]
)
def test_d3rlpys_policies_are_scored_and_repeatable(algorithm, name):
    pytest.importorskip("d3rlpy")
    first, second = (learnt(algorithm(30), *recorded("random", 600, name)) for _ in range(2))
    assert np.isfinite(first.objective) and first == second


def test_a_normalised_score_needs_an_expert(command):
    status, _, err = command("+exp=gym", "problem.id=Pendulum-v1", "report.metric=normalised_score")
    assert status == 2 and "give problem.expert_return" in err
