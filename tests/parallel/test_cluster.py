"""Against a real Dask scheduler and two workers, which these tests start on loopback."""

import json
import socket
import subprocess
import sys
import time

import pytest

import qnet
from qnet.parallel.executors import executor
from qnet.parallel.progress import ProgressListener
from qnet.planning.cases import read_cases
from qnet.planning.sweeping import sweep
from tests.helpers import SHOP

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path, request):
    """Its parameter, if any, is the text of a ``qnet`` that hides the real one from the scheduler and one worker."""
    (tmp_path / "other").mkdir()
    if hasattr(request, "param"):
        (tmp_path / "other/qnet.py").write_text(request.param)

    def start(folder, *arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        command += ["--scheduler-file", str(tmp_path / "scheduler.json")]
        return subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    processes = [
        start(tmp_path / "other", "scheduler", "--port", "0"),
        *(
            start(folder, "worker", "--nthreads", "1", "--no-nanny")
            for folder in (tmp_path / "other", tmp_path)
        ),
    ]
    try:
        for _ in range(600):
            if (tmp_path / "scheduler.json").exists() and (tmp_path / "scheduler.json").stat().st_size:
                break
            time.sleep(0.1)
        address = json.loads((tmp_path / "scheduler.json").read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_figures_even_when_a_worker_stops(cluster):
    (address, workers), model, vary = cluster, qnet.loads(SHOP), {"load": "1/s..200/s"}
    assert (
        qnet.simulate(model, visits=200_000, cluster=address).to_dict()
        == qnet.simulate(model, visits=200_000).to_dict()
    )

    class Saboteur(ProgressListener):
        def progress(self, done, total):
            workers[0].kill()

    with executor(cluster=address) as runner:
        rows = sweep(model, read_cases(model, vary, steps=1500), (), "auto", runner, Saboteur()).rows
    assert workers[0].wait() != 0
    assert rows == qnet.sweep(model, vary, steps=1500)


@pytest.mark.parametrize(
    ("cluster", "has"),
    [("raise ModuleNotFoundError('qnet')", "has no qnet"), ("__version__ = '0.0.1'", "has qnet 0.0.1")],
    indirect=["cluster"],
)
def test_a_scheduler_and_a_worker_without_this_qnet_are_named(cli, write, cluster, has):
    ran = cli("sweep", write(SHOP), "--vary", "load=1/s", "--cluster", cluster[0])
    scheduler, worker = ran.err.splitlines()
    assert (ran.status, f"the scheduler {has}" in scheduler) == (2, True)
    assert ("the worker tcp://127.0.0.1:" in worker, has in worker) == (True, True)


def test_an_unreachable_cluster_is_a_clear_error(cli, write, monkeypatch):
    monkeypatch.setattr("qnet.parallel.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        ran = cli(
            "sweep",
            write(SHOP),
            "--vary",
            "load=1/s",
            "--cluster",
            f"tcp://127.0.0.1:{silent.getsockname()[1]}",
        )
    assert (ran.status, "no Dask scheduler answers" in ran.err) == (2, True)
