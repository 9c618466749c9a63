import math
import random

import numpy as np
import pytest
from scipy import linalg

from qnet.formulas import chains
from tests.helpers import close, errors, solved

REPAIR = "time_unit: h\nchain:\n  time: continuous\n  transitions: {up: {down: 0.01/h}, down: {up: 0.5/h}}\n  initial: up\n"


def chain(rows, time="discrete", more=""):
    lines = "".join(
        f"    s{i}: {{{', '.join(f's{j}: {w}' for j, w in row.items())}}}\n" for i, row in enumerate(rows)
    )
    return f"chain:\n  time: {time}\n  transitions:\n{lines}{more}"


def test_two_states_in_continuous_time():
    up = solved(REPAIR, at="90min").states["up"]
    assert (up.probability, up.recurrence_time, up.embedded_probability, up.period) == close(
        (50 / 51, 102, 0.5, 1)
    )
    assert up.probability_at == close(50 / 51 + math.exp(-0.51 * 1.5) / 51)
    assert solved(REPAIR, at=1e15).states["down"].probability_at == close(1 / 51)


def test_a_periodic_chain_has_shares_though_it_never_settles():
    result = solved(chain([{1: 1}, {2: 1}, {0: 1}], more="  initial: s0"), at=10**12)
    assert [(s.probability, s.period, s.probability_at) for s in result.states.values()] == [
        (close(1 / 3), 3, p) for p in (0, 1, 0)
    ]


def test_gamblers_ruin():
    rows = [{}, *({i - 1: 0.5, i + 1: 0.5} for i in range(1, 10)), {}]
    result = solved(chain(rows, more="  initial: s3"))
    assert (result.irreducible, result.states["s10"].kind, result.states["s3"].kind) == (
        False,
        "absorbing",
        "transient",
    )
    assert (result.states["s10"].probability, result.states["s3"].absorption_time) == close((0.3, 21))
    assert result.states["s6"].absorption_probabilities == close({"s0": 0.4, "s10": 0.6})
    assert [solved(chain(rows)).states[name].probability for name in ("s0", "s3")] == [None, 0]


@pytest.mark.parametrize("size", [4, 5000])
@pytest.mark.parametrize("ratio", [1e-8, 1e8])
def test_rare_states_keep_their_digits(size, ratio):
    rows = [{j: w for j, w in ((i + 1, ratio), (i - 1, 1)) if 0 <= j < size} for i in range(size)]
    shares = [state.probability for state in solved(chain(rows, "continuous")).states.values()]
    assert shares[3 if ratio < 1 else -4] == close(1e-24 * (1 - 1e-8), 1e-12)


@pytest.mark.parametrize("dense_at", [600, 0])
@pytest.mark.parametrize("seed", range(4))
def test_random_chains_against_the_matrix_exponential(seed, dense_at, monkeypatch):
    monkeypatch.setattr(chains, "_DENSE_AT", dense_at)
    draw, size = random.Random(seed), 30
    rows = [
        {j: draw.random() for j in {(i + 1) % size, *draw.sample(range(size), 8)} - {i}} for i in range(size)
    ]
    generator = np.array(
        [[row.get(j, 0) - (i == j) * sum(row.values()) for j in range(size)] for i, row in enumerate(rows)]
    )
    for at in (0.7, 5000):
        states = solved(chain(rows, "continuous", "  initial: s0"), at=at).states.values()
        assert [state.probability_at for state in states] == close(linalg.expm(generator * at)[0])
    assert [state.probability for state in states] == close(linalg.expm(generator * 100)[0])


def test_faults():
    assert "above 1" in errors(chain([{0: 0.6, 1: 0.6}, {}]))[0]
    assert "no rate to itself" in errors(chain([{0: 1}], "continuous"))[0]
    assert "did you mean 'up'" in errors(REPAIR.replace("initial: up", "initial: upp"))[0]


def test_a_chain_is_a_model_like_any_other(cli, write, tmp_path):
    path = write(REPAIR + "expect: [up.probability > 98%]")
    assert (
        "up recurrent 0.980392 0.987463 102 h 0.5"
        in cli("solve", path, "--at", "2h", "--explain", "--diagram", "c.dot").words
    )
    assert "0.01/h" in (tmp_path / "c.dot").read_text()
    assert cli("check", path, "--update").status == 0
    assert "transitions.up.down: 0.01/h → 0.02/h" in cli("check", write(REPAIR.replace("0.01", "0.02"))).out
