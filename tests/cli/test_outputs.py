"""No output replaces an input, a descriptor is written where it stands, and missing folders are made."""

import os
import shlex
import subprocess
import sys

import pytest

import qnet
from qnet.tables.text_files import write_file
from tests.helpers import SHOP

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses links, /proc and a shell")

SAMPLED = """\
params: {load: 1/s}
nodes: {q: {service_time: {samples: times.csv, unit: ms}}}
arrivals: $load
scenarios: {peak: {set: {q.service_time: {samples: peak.csv, unit: ms}}}}
"""


@pytest.fixture
def project(cli, write, tmp_path):
    write(SAMPLED, "models/a.yaml")
    write("10\n20\n30\n", "models/times.csv")
    write("40\n50\n", "models/peak.csv")
    write(SHOP, "models/b.yaml")
    write("load\n1/s\n", "cases.csv")
    write("arrival,departure\n" + "".join(f"{index},{index}.5\n" for index in range(60)), "log.csv")
    os.symlink("models/times.csv", "soft.svg")
    os.link("models/times.csv", "hard.svg")
    assert cli("check", "models/b.yaml", "--update").status == 0
    return lambda: {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}


@pytest.mark.parametrize(
    "line",
    [
        "solve models/a.yaml -o models/times.csv",
        "solve models/a.yaml -o models/peak.csv",
        "solve models/a.yaml -o missing/../models/times.csv",
        "solve models/a.yaml -o new/report.txt --diagram soft.svg",
        "solve models/a.yaml --diagram hard.svg",
        "solve models/b.yaml -o models/b.baseline.json",
        "solve models/b.yaml -o new/same.svg --diagram new/same.svg",
        "simulate models/a.yaml --log models/times.csv",
        "sweep models/a.yaml --vary load=1/s,2/s --plot hard.svg",
        "sweep models/a.yaml --table cases.csv -o cases.csv",
        "size models/a.yaml --min q.servers --target q.jobs<1 -o models/times.csv",
        "fit models/times.csv --unit ms --plot hard.svg",
        "observe log.csv --unit s --force --model log.csv",
        "observe log.csv --unit s --against models/a.yaml --force --model models/times.csv",
        "diff models/b.yaml models/a.yaml -o models/times.csv",
        "diff models/b.baseline.json models/a.yaml -o models/b.baseline.json",
        "check models -o models/b.yaml",
        "check models --junit models/times.csv",
        "check models --junit models/b.baseline.json",
        "check models --update -o models/a.baseline.json",
        "check models --update --junit models/b.yaml",
    ],
)
def test_an_input_is_refused_before_any_work(cli, project, monkeypatch, line):
    for method in ("solve", "simulate"):
        monkeypatch.setattr(f"qnet.solving.solve.Solver.{method}", lambda *_: pytest.fail("work began"))
    before = project()
    ran = cli(*line.split())
    assert (ran.status, ran.out, "would replace" in ran.err) == (2, "", True)
    assert project() == before


def test_the_samples_of_a_model_that_does_not_parse_are_kept(cli, write, project):
    write(SAMPLED + "routing: [", "models/a.yaml")
    before = project()
    assert "would replace" in cli("check", "models", "--junit", "models/times.csv").err
    assert project() == before


def test_update_does_not_write_through_a_link_to_samples(cli, project):
    os.symlink("times.csv", "models/a.baseline.json")
    before = project()
    assert "would replace" in cli("check", "models", "--update").err
    assert project() == before


def test_the_guard_ends_with_its_command(cli, write):
    assert cli("solve", write(SHOP), "-o", "out.txt").status == 0
    assert cli("solve", "model.yaml", "-o", "out.txt").status == 0
    qnet.load("model.yaml")
    write_file("model.yaml", "")


def shell(line):
    line = line.replace("qnet", f"{shlex.quote(sys.executable)} -m qnet")
    return subprocess.run(line, shell=True, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    "line", ["qnet solve - -o model.yaml < model.yaml", "qnet solve model.yaml -o /dev/stdout >> model.yaml"]
)
def test_a_redirected_input_is_kept(cli, write, tmp_path, line):
    write(SHOP)
    assert "would replace" in shell(line).stderr
    assert (tmp_path / "model.yaml").read_text() == SHOP


@pytest.mark.parametrize(
    "line",
    [
        "echo before > log; qnet schema -o /dev/stdout >> log; echo after >> log",
        "echo before > log; qnet schema -o /dev/stderr 2>> log; echo after >> log",
        "echo before > log; qnet schema -o /dev/fd/3 3>> log; echo after >> log",
        "(echo before; qnet schema -o /proc/self/fd/1; echo after) > log",
        "ln -s /dev/stdout link; (echo before; qnet schema -o link; echo after) > log",
        "echo before > log; exec 3>> log; qnet schema -o /proc/$$/fd/3; echo after >&3",
    ],
)
def test_a_descriptor_is_written_where_it_stands(cli, tmp_path, line):
    assert shell(line).stderr == ""
    assert (tmp_path / "log").read_text() == f"before\n{cli('schema').out}after\n"


def test_two_outputs_may_share_a_descriptor(cli, write, tmp_path):
    write(SHOP)
    assert shell("qnet check model.yaml -o /dev/stdout --junit /dev/stdout >> log").returncode == 0
    assert "</testsuites>\nok    model.yaml" in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    "line",
    ["init", "schema -o", "solve model.yaml -o", "check model.yaml --junit", "solve model.yaml --diagram"],
)
def test_a_missing_folder_is_made(cli, write, line):
    write(SHOP)
    assert cli(*line.split(), "a/b/out.dot").status == 0
    assert os.listdir("a/b") == ["out.dot"]


def test_a_failure_leaves_no_folder(cli, write, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    assert cli("solve", write("nodes: ["), "-o", "a/b/out.txt").status == 2
    assert "it is a folder" in cli("solve", write(SHOP), "-o", "a/").err
    assert "not open" in cli("solve", "model.yaml", "-o", "/dev/fd/987").err
    monkeypatch.setattr(os, "fsync", fail)
    assert "no space left" in cli("solve", "model.yaml", "-o", "a/b/out.txt").err
    assert os.listdir() == ["model.yaml"]
