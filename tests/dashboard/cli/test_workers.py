import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from dashboard.cli import main
from dashboard.cli.workers import workers
from nmcore import preset, write_model


@pytest.fixture
def model(tmp_path):
    write_model(preset("pair"), tmp_path / "pair.toml")
    return str(tmp_path / "pair.toml")


def output(*words):
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def converge(model, *options):
    return output("converge", model, "--shots", "1e6", "1e7", "1e8", "--repeats", "2", "--json", *options)


def sweeps(model, *options):
    return (
        converge(model, *options),
        output("study", "fermions", "--sites", "20,30", "--shots", "1e6", "--json", *options),
    )


def test_processes_give_the_same_points(model):
    """A study takes its workers in the same way, as the next test shows."""
    assert converge(model, "--jobs", "2") == converge(model)


def test_a_dask_cluster_gives_the_same_points(model):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster:
        assert sweeps(model, "--scheduler", cluster.scheduler_address) == sweeps(model)


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_keeps_the_finished_points_and_ends_the_workers(tmp_path):
    write_model(preset("grid", sites=25), tmp_path / "grid.toml")
    slow = [f"{k}e14" for k in range(1, 10)]  # More than the pool takes at once, so that some still wait.
    words = ["converge", "grid.toml", "--shots", "1e5", *slow, "--repeats", "1", "--jobs", "2", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "dashboard.cli", *words],
        cwd=tmp_path,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as command:
        assert any("100000 shots: done" in line for line in command.stderr)
        command.send_signal(signal.SIGINT)
        # The workers share these pipes, which close only when all of them have ended.
        printed, told = command.communicate(timeout=20)
    assert {point["shots"] for point in json.loads(printed)["points"]} == {1e5}
    assert "Traceback" not in told


def test_a_cluster_without_nmlearn_is_refused(model, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("dashboard.cli.workers.find_spec", {}.get)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        result = CliRunner().invoke(main, ["converge", model, "--scheduler", cluster.scheduler_address])
    assert result.exit_code == 2 and "not installed on the scheduler" in result.stderr


def test_windows_gets_no_more_processes_than_it_allows(monkeypatch):
    monkeypatch.setattr("dashboard.cli.workers.sys", SimpleNamespace(platform="win32"))
    with workers(100, None) as pool:
        assert pool._max_workers == 61
