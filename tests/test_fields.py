"""A copy of qnet with one more row in the table of fields, and no other change."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from qnet.analysis.stations.methods import solve_station
from qnet.model.distribution import constant, exponential, gamma
from qnet.model.network import Station
from qnet.model.traffic import Queue
from tests.helpers import ROOT

ROW = """    Field("setup", "time", "How long an idle server takes to start."),\n"""
MODEL = "nodes: {{q: {{service_time: 1s{}}}}}\n{}\n"


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    shutil.copytree(ROOT / "qnet", folder / "qnet", ignore=shutil.ignore_patterns("kernel-*"))
    table, head = folder / "qnet/model/fields.py", "NODE_FIELDS = _table(\n"
    table.write_text(table.read_text(encoding="utf-8").replace(head, head + ROW), encoding="utf-8")
    (folder / "plain.yaml").write_text(MODEL.format("", "arrivals: 0.5/s"))
    (folder / "new.yaml").write_text(MODEL.format(", setup: 200ms", "arrivals: 0.5/s"))
    (folder / "closed.yaml").write_text(MODEL.format(", setup: 200ms", "population: 3"))

    def run(*arguments):
        command = [sys.executable, "-m", "qnet", *arguments]
        # The copy has to compile its own simulator, which is quicker without optimization.
        env = {**os.environ, "NUMBA_OPT": "0"}
        return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)

    return run


def test_it_is_in_the_schema(extended):
    key = json.loads(extended("schema").stdout)["$defs"]["NodeSpec"]["properties"]["setup"]
    assert key["description"] == "How long an idle server takes to start."


def test_no_formula_claims_it_whether_it_is_written_or_set(extended):
    assert extended("solve", "plain.yaml", "--method", "exact").returncode == 0
    for model in (["new.yaml"], ["closed.yaml"], ["plain.yaml", "--set", "q.setup=1s"]):
        ran = extended("solve", *model, "--method", "approximate")
        assert (ran.returncode, "none takes account of setup" in ran.stderr) == (2, True)
    assert "where a time belongs" in extended("solve", "plain.yaml", "--set", "q.setup=1/s").stderr


def test_it_is_simulated_and_shows_in_diff(extended):
    (found,) = json.loads(extended("diff", "plain.yaml", "new.yaml", "--format", "json").stdout)[
        "differences"
    ]
    assert [(one["name"], one["old"], one["new"]) for one in found["inputs"]] == [("q.setup", None, 0.2)]
    assert {one["new"] for one in found["labels"]} == {"simulated"}


@pytest.mark.parametrize("keys", [{}, {"servers": 3}, {"capacity": 4}, {"servers": float("inf")}])
@pytest.mark.parametrize("service", [exponential(1), constant(1), gamma(1, 0.4)])
def test_no_station_method_applies_to_a_feature_that_it_does_not_list(keys, service):
    for gap in (exponential(2), constant(2)):
        queue = Queue(Station("q", **keys), 0.5, gap, service)
        assert solve_station(queue) is not None
        assert solve_station(queue._replace(station=Station("q", **keys, further=(("setup", 1.0),)))) is None
