import inspect
import json
import subprocess
import sys
from types import SimpleNamespace

import pytest

import dhmm
from dhmm.cli import main, options
from dhmm.cli.application import application


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as exit:
            main([str(each) for each in arguments])
        return exit.value.code, *capsys.readouterr()

    return run


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "dhmm", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "dask", "distributed", "sklearn", "scipy", "zarr"}
    assert "features" in done.stdout


@pytest.mark.parametrize("entry", application().registered_commands, ids=lambda entry: entry.name)
def test_a_command_gives_its_function_every_argument_and_shares_its_defaults(entry, monkeypatch):
    name, calls = entry.name + "_" * (entry.name == "import"), []
    wanted = inspect.signature(getattr(dhmm, name)).parameters
    offered = inspect.signature(entry.callback).parameters

    def function(**arguments):
        calls.append(arguments)
        return SimpleNamespace(would_fail=False, problems=())

    monkeypatch.setitem(vars(dhmm), name, function)
    monkeypatch.setattr(options, "_show", lambda result, as_json: None)
    entry.callback(**{each: each for each in offered})
    passed = offered.keys() - {"as_json"}
    if "strict" not in wanted:  # Then it only sets the exit status.
        passed -= {"strict"}
    assert calls == [{each: each for each in passed}]
    assert all(offered[each].default in (None, wanted[each].default) for each in passed)


def test_features_and_info_agree(run, synthetic, tmp_path):
    status, out, err = run("features", synthetic.test, tmp_path / "s", "--workers", 1, "--json")
    assert status == 0
    assert "Extracting features" in err
    assert json.loads(out)["utterances"] == 16
    assert run("info", tmp_path / "s", "--json") == (0, out, "")
    assert "utterances  16\n" in run("info", tmp_path / "s")[1]
    status, out, err = run("features", synthetic.train, tmp_path / "s", "--workers", 1)
    assert (status, out) == (2, "")
    assert "--overwrite" in err


def test_features_takes_a_recipe_s_front_end(run, synthetic, tmp_path):
    recipe = tmp_path / "recipe.toml"
    recipe.write_text('stages = [{ stage = "flat_start" }]\n[front_end]\nsample_rate = 8000')
    command = ("features", synthetic.test, tmp_path / "s", "--workers", 1)
    assert "mfcc at 8000 Hz" in run(*command, "--recipe", recipe)[1]
    assert "sample_rate was 8000" in run(*command)[2]


@pytest.mark.parametrize(
    "arguments", [["nonsense"], ["info"], ["info", "absent"], ["features", "absent", "store"]]
)
def test_bad_usage_and_input_exit_with_2(run, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert "error" in err.lower()
    assert not list(tmp_path.iterdir())
