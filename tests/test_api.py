"""The public functions: what they take, what they give, and that they leave the process as they found it."""

import gc
import json
import logging
import math
import pickle

import numpy as np
import pytest
import yaml

import qnet
from qnet.parallel.executors import Executor
from qnet.simulation.plan import Plan
from tests.helpers import ROOT, SHOP, close
from tests.random_models import random_model
from tests.random_trials import HastySolver

MM1 = {"nodes": {"q": {"service_time": 1}}, "arrivals": {"q": 0.5}}


def test_every_public_name_is_there():
    assert [getattr(qnet, name).__name__ for name in qnet.__all__] == qnet.__all__


def test_a_mapping_reads_like_its_yaml():
    assert qnet.solve(qnet.loads(yaml.safe_load(SHOP))).to_dict() == qnet.solve(qnet.loads(SHOP)).to_dict()
    node = {"service_rates": np.array([1.0, 2.0]), "servers": np.int64(2), "capacity": math.inf}
    assert qnet.solve({"nodes": {7: node}, "arrivals": 1}).system.response_time == close(4 / 3)


def test_a_fault_in_a_mapping_names_its_keys():
    with pytest.raises(qnet.ModelError, match=r"<model> nodes\.q\.servers: '0' is 0; write a whole number"):
        qnet.loads({**MM1, "nodes": {"q": {"service_time": 1, "servers": 0}}})
    with pytest.raises(qnet.ModelError, match=r"<model> nodes\.q: a model cannot hold a set"):
        qnet.loads({**MM1, "nodes": {"q": {1}}})
    endless = {}
    endless["nodes"] = endless
    with pytest.raises(qnet.ModelError, match="contains itself"):
        qnet.loads(endless)


def test_a_model_may_be_named_or_written_in_place(tmp_path):
    (path := tmp_path / "m.yaml").write_text(json.dumps(MM1))
    for model in (path, str(path), MM1, json.dumps(MM1), yaml.safe_dump(MM1)):
        assert qnet.solve(model).system.response_time == close(2)
    assert qnet.sweep(path, {"arrivals": 0.75})[0]["system.response_time"] == close(4)
    assert qnet.size(MM1, min="q.servers", targets="q.utilization < 30%").values == {"q.servers": 2}


def test_numbers_may_be_written_as_on_the_command_line():
    run = qnet.simulate(MM1, precision="5%", budget="2M", seed="3", workers="1").to_dict()["simulation"]
    assert (run["precision"], run["seed"]) == (0.05, 3)
    assert qnet.simulate(MM1, visits="10k").to_dict()["simulation"]["visits"] == 10_000


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: qnet.solve(None), "model: .*pass what qnet.load gives"),
        (lambda: qnet.solve("absent.yaml"), "no such file"),
        (lambda: qnet.solve(qnet.solve(MM1)), "cannot be a Result"),
        (lambda: qnet.loads("shop.yaml"), "pass it to qnet.load,"),
        (lambda: qnet.load(SHOP), "pass it to qnet.loads"),
        (lambda: qnet.load(3), "pass the name of a file"),
        (lambda: qnet.loads(SHOP, set="load=3/s"), "set: .*pass a dict"),
        (lambda: qnet.loads(SHOP, scenario=1), "scenario: .*pass text"),
        (lambda: qnet.solve(MM1, metrics=[95]), "metrics: .*list of texts"),
        (lambda: qnet.solve(MM1, method=None), "unknown method"),
        (lambda: qnet.simulate(MM1, precision="fine"), "precision: .*as in 1%"),
        (lambda: qnet.simulate(MM1, precision=5), "precision: .*such as 1%"),
        (lambda: qnet.simulate(MM1, visits="many"), "visits: .*whole number"),
        (lambda: qnet.simulate(MM1, seed=None), "seed: .*whole number"),
        (lambda: qnet.sweep(MM1, "arrivals=1..2"), "vary: .*pass a dict"),
        (lambda: qnet.size(MM1, min="q.servers", costs=[1]), "costs: .*pass a dict"),
    ],
)
def test_a_wrong_argument_says_what_to_pass(call, remedy):
    with pytest.raises(qnet.ModelError, match=remedy):
        call()


def copied(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("seed", range(25))
def test_a_pickled_result_gives_the_same_figures_even_those_not_yet_asked_for(seed):
    model = copied(qnet.loads(random_model(seed)))
    solver = HastySolver(executor=Executor(1))
    for result in (solver.solve(model), solver.simulate(model, (), Plan(visits=20_000))):
        early, node = copied(result), copied(result.nodes["n0"])
        assert early.to_dict() == result.to_dict() == copied(result).to_dict()
        assert node.waiting_time_percentile(97.5) == result.nodes["n0"].waiting_time_percentile(97.5)
        assert copied(result.system).response_time_percentile(80) == result.system.response_time_percentile(
            80
        )


def test_a_pickled_percentile_is_right_and_a_simulated_result_stays_small():
    assert copied(qnet.solve(MM1)).system.response_time_percentile(99.9) == close(2 * math.log(1000))
    assert len(pickle.dumps(qnet.simulate(SHOP, precision=0.05))) < 8e6


def test_chains_plans_and_errors_can_be_pickled():
    chain = qnet.load(ROOT / "models/availability.yaml")
    assert list(chain.graph) == list(copied(chain).graph)
    assert copied(qnet.solve(chain, at="1h")).to_dict() == qnet.solve(chain, at="1h").to_dict()
    assert "<svg" in copied(qnet.solve(SHOP))._repr_html_()
    plan = qnet.size(SHOP, min="db.servers", targets="db.utilization < 30%")
    assert copied(plan).to_dict() == plan.to_dict()
    with pytest.raises(qnet.ModelError) as caught:
        qnet.loads(SHOP, set={"laod": 1})
    assert [(place, message) for place, message in copied(caught.value).problems] == list(
        caught.value.problems
    )


def test_the_library_leaves_the_collector_and_the_log_levels_alone(monkeypatch):
    from qnet.reports.plots import plot

    for name in ("collect", "set_threshold", "disable", "freeze"):
        monkeypatch.setattr(gc, name, lambda *_, name=name: pytest.fail(f"gc.{name} was called"))
    monkeypatch.setattr(logging.getLogger("matplotlib"), "level", logging.WARNING)
    assert len(qnet.sweep(SHOP, {"db.servers": [1, 2]})) == 2
    with plot("title"):
        assert logging.getLogger("matplotlib").level == logging.WARNING
    assert not logging.root.manager.disable
