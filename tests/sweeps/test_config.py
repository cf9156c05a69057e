import pytest
import yaml
from omegaconf import OmegaConf

from sweeps.points import resolved

MDP = "+exp=random_mdp"


@pytest.fixture(autouse=True)
def ray_must_not_start(monkeypatch):
    monkeypatch.setattr("sweeps.execute.ray_session", lambda _: pytest.fail("Ray was started"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "name an experiment"),
        (["+exp=random_mpd"], "unknown experiment random_mpd; did you mean random_mdp?"),
        ([MDP, "sedes=3"], "unknown key sedes"),
        ([MDP, "+typo=1"], "unknown key typo"),
        ([MDP, "+log.lenght=1"], "unknown key log.lenght; did you mean length?"),
        ([MDP, "problem.gama=0.5"], "unknown key problem.gama; did you mean gamma?"),
        ([MDP, "algo.offce.search.elite=1"], "unknown key algo.offce.search.elite"),
        ([MDP, "algo.ofce.budget=1"], "unknown algorithm ofce"),
        ([MDP, "algos=[offce,sarsa]"], "unknown algorithm sarsa"),
        ([MDP, "algos=[]"], "algos"),
        ([MDP, "problem.gamma=1"], "problem.gamma should be at least 0 and below 1"),
        ([MDP, "problem.gamma=nan"], "problem.gamma"),
        ([MDP, "problem.gamma=false"], "problem.gamma should be a number"),
        ([MDP, "problem.performance=cube"], "no performance function 'cube'"),
        ([MDP, "problem._target_=no.such.Thing"], "cannot load no.such.Thing"),
        ([MDP, "problem.behaviour=[1,2]"], "problem.behaviour should have more entries"),
        ([MDP, "log.length=-5"], "log.length should be greater than or equal to 1"),
        ([MDP, "log.length=2.5"], "log.length"),
        ([MDP, "log.path=x.csv"], "+exp=logged"),
        ([MDP, "seeds=0"], "seeds"),
        ([MDP, "seeds=true"], "seeds"),
        ([MDP, "seed=-1"], "seed"),
        ([MDP, "budget=${nowhere}"], "nowhere"),
        ([MDP, "ray=of"], "did you mean off?"),
        ([MDP, "ray.address=somewhere"], "add ray=cluster"),
        ([MDP, "hydra.run.dir=x"], "out=DIR"),
        ([MDP, "seeds"], "cannot read 'seeds'"),
        ([MDP, __file__], "give a log as log.path=FILE"),
        ([MDP, "gamma=0.5"], "or write problem.gamma"),
        ([MDP, "problem.gamma=0.5,0.6"], "--multirun"),
        ([MDP, "grid.problem.gamma=[0.5,1.5]"], "below 1"),
        ([MDP, "grid.problem.gamma=0.5"], "should be a list"),
        ([MDP, "grid.out=[a,b]"], "cannot be swept"),
        ([MDP, "seeds=1000000000000"], "over the limit of 100,000"),
        ([MDP, "-m", "budget=range(1,1000000000000)"], "over the limit of 100,000"),
        ([MDP, "-m", "budget=range(1,9000)", "log.length=range(1,9000)"], "over the limit of 100,000"),
        (["+exp=logged"], "add log.path=FILE"),
        (["+exp=logged", "log.path=no such (file).csv"], "no such (file).csv: No such file"),
    ],
)
def test_bad_input_is_refused_in_one_line_and_leaves_nothing(command, tmp_path, arguments, cause):
    status, out, err = command(*arguments)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err
    assert not list(tmp_path.iterdir())


def test_cfg_shows_defaults_that_no_file_lists(command):
    config = yaml.safe_load(command(MDP, "algo.offce.search.elite_fraction=0.1", "budget=77", "--cfg")[1])
    assert config["problem"]["gamma"] == 0.8
    assert config["algo"]["offce"]["search"]["elite_fraction"] == 0.1
    assert config["algo"]["offce_paper"]["search"]["rate"] == 0.7
    assert config["algo"]["offce_paper"]["budget"] == 77


def test_a_users_own_config_folder(command, tmp_path):
    files = {
        "exp/mine.yaml": "# @package _global_\ndefaults: [{override /problem: small}]\nalgos: probe\nlog: {length: 9}",
        "problem/small.yaml": "_target_: toys.SmallMDP",
        "algo/probe.yaml": "_target_: toys.Probe",
        "exp/headless.yaml": "seeds: 3",
        "exp/broken.yaml": "# @package _global_\nseeds: [3",
    }
    for name, text in files.items():
        (tmp_path / "my conf" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "my conf" / name).write_text(text)
    assert "mine probe: 10 seeds" in command("--config-dir", "my conf", "+exp=mine", "--dry-run")[1]
    assert "@package _global_" in command("--config-dir", "my conf", "+exp=headless")[2]
    assert "the config is wrong" in command("--config-dir", "my conf", "+exp=broken")[2]


@pytest.mark.parametrize("value", ["${b.c}", "${d}", "${d.c}", "${e.0}", "${.b.c}", "x${b.c}", "${oc.select:z,4}"])
def test_interpolations_come_out_as_omegaconfs_do(value):
    config = {"a": value, "b": {"c": 3}, "d": "${b}", "e": [5, "${b.c}"]}
    assert resolved(config, []) == OmegaConf.to_container(OmegaConf.create(config), resolve=True)
