"""What the first release promised. Commit c651e39 wrote everything in fixtures/release-1."""

import inspect
import json
import shutil
from pkgutil import resolve_name

import pandas as pd
import pytest
from conftest import ROOT

import offce
from offce import reservoir
from offce.common.errors import exit_status
from sweeps.command.arguments import run
from sweeps.compose import compose_all
from sweeps.plan import make_plan

RELEASE = ROOT / "tests/fixtures/release-1"
NAMES = json.loads((RELEASE / "names.json").read_text())
ACTIONS = json.loads((RELEASE / "actions.json").read_text())


def test_every_name_imports_and_takes_its_arguments_in_order():
    for name, arguments in NAMES["imports"].items():
        found = resolve_name(name)
        if arguments:
            assert [each for each in inspect.signature(found).parameters if each in arguments] == arguments, name


@pytest.mark.parametrize(("name", "flags"), NAMES["flags"].items())
def test_every_flag_is_offered(name, flags, capsys):
    with pytest.raises(SystemExit):
        run([name, "--help"])
    assert set(flags) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize(("experiment", "digests"), NAMES["run_digests"].items())
def test_runs_keep_their_ids_and_so_their_config_keys(experiment, digests):
    assert set(digests.split()) <= set(make_plan(compose_all([f"+exp={experiment}", "seeds=1"], True, None)).cells)


@pytest.mark.parametrize("path", ACTIONS)
def test_policies_give_the_same_actions(path):
    acted = offce.load_policy(RELEASE / path).act(ACTIONS[path]["states"], 0)
    assert acted.ravel().tolist() == pytest.approx(pd.DataFrame(ACTIONS[path]["actions"])[0].tolist())


def test_a_results_folder_resumes_with_no_run_redone(command, tmp_path, no_figures):
    shutil.copytree(RELEASE / "results", tmp_path / "results")
    status, _, err = command(*json.loads((RELEASE / "results/provenance/0001.json").read_text())["arguments"])
    assert (status, "3 already done, 0 to do" in err) == (0, True)
    before, after = (pd.read_parquet(folder / "results/runs.parquet") for folder in (RELEASE, tmp_path))
    pd.testing.assert_frame_equal(after[before.columns], before, check_dtype=False)


def test_a_new_fit_keeps_an_old_one_whole_and_has_all_its_keys(tmp_path):
    folder = shutil.copytree(RELEASE / "fit", tmp_path / "fit")
    reservoir.record(3000).to_csv(tmp_path / "log.csv")
    columns = "--state", "level,inflow,season", "--action", "gate", "--cost", "loss", "--gamma", "0.9", "--effort=quick"
    assert exit_status(lambda: run(["fit", str(tmp_path / "log.csv"), "--out", str(folder), *columns])) == 0
    for path in (RELEASE / "fit").iterdir():
        assert (folder / "earlier-1" / path.name).read_bytes() == path.read_bytes()
    old, new = (json.loads((each / "result.json").read_text()) for each in (RELEASE / "fit", folder))
    assert old.keys() <= new.keys()
    for part in ("diagnostics", "settings", "log"):
        assert old[part].keys() <= new[part].keys()
