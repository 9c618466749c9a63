"""Whatever ``fit`` offers to paste keeps the samples' mean and spread."""

import numpy as np
import pytest

import qnet
from tests.helpers import close

DRAWS = {
    "heavy tail": lambda rng: 1 + rng.pareto(1.2, 2000),
    "wide lognormal": lambda rng: rng.lognormal(0, 2.5, 300),
    "two humps": lambda rng: rng.normal(np.where(rng.random(1000) < 0.8, 5, 50), 0.5),
    "a floor": lambda rng: 10 + rng.exponential(1, 500),
    "few": lambda rng: rng.lognormal(0, 0.5, 8),
    "mostly zero": lambda rng: np.floor(rng.exponential(0.4, 1000)),
    "branches": lambda rng: rng.exponential(np.where(rng.random(3000) < 0.02, 90, 1)),
}


def moments(time):
    """The mean and the scv of a service time, from the Pollaczek-Khinchine wait that it gives."""
    node = qnet.solve(qnet.loads(f"nodes:\n  q:\n    {time}\narrivals: 0.001")).nodes["q"]
    return node.demand, node.waiting_time * 2 * (1 - node.utilization) / (0.001 * node.demand**2) - 1


@pytest.mark.parametrize("kind", DRAWS)
def test_an_offer_keeps_the_mean_and_the_spread(cli, write, kind):
    times = DRAWS[kind](np.random.default_rng(7))
    document = cli("fit", write("\n".join(map(str, times)), "my times.txt"), "--format", "json").json
    mean, scv = moments(document["yaml"])
    assert (mean, 1 + scv) == (close(times.mean(), 1e-3), close(1 + times.var() / times.mean() ** 2, 0.1))
    assert [moments(f"service_time: {fit['yaml']}")[0] for fit in document["fits"]] == close(
        [times.mean()] * len(document["fits"]), 1e-3
    )
    assert kind != "two humps" or document["yaml"] == 'service_time: {samples: "my times.txt"}'


@pytest.mark.parametrize(("rate", "stages"), [(20, 1), (1.5, 1), (0.2, 1), (20, 4), (0.2, 4)])
def test_whole_second_stamps_keep_their_rate_and_spread_and_are_never_called_not_poisson(
    cli, write, rate, stages
):
    stamps = np.floor(np.cumsum(np.random.default_rng(8).gamma(stages, 1 / rate / stages, 20_000)))
    path = write("\n".join(f"{1_770_000_000 + one:.0f}" for one in stamps), "stamps.txt")
    document = cli("fit", path, "--timestamps", "--format", "json").json
    gap = (
        document["yaml"]
        .removeprefix("{interarrival_time: ")[:-1]
        .replace("ms", "e-3")
        .replace("s,", ",")
        .replace("s}", "}")
    )
    assert moments(f"service_time: {gap}") == (close(1 / rate, 0.02), close(1 / stages, 0.15))
    assert (document["poisson"]["rejected"], document["exponential"]["rejected"]) == (False, False)
    assert "Poisson? Cannot tell" in cli("fit", path, "--timestamps").out


def test_a_table_of_frequencies_counts_as_its_samples(cli, write):
    table = cli("fit", write("time,count\n1,60\n2,30\n7,10\n", "table.csv"), "--format", "json").json
    rows = cli("fit", write("1\n" * 60 + "2\n" * 30 + "7\n" * 10, "rows.csv"), "--format", "json").json
    assert [table[key] for key in ("count", "mean", "variance", "p95")] == close(
        [100, 1.9, rows["variance"], 7]
    )


def test_a_daily_cycle_shows_through_a_clock_that_is_only_somewhat_coarse(cli, write):
    stamps = np.cumsum(np.random.default_rng(9).exponential(60, 30_000)).round()
    steady, daytime = (
        cli("fit", write("\n".join(map(str, some)), "stamps.txt"), "--timestamps", "--format", "json").json
        for some in (stamps, stamps[stamps % 86_400 < 60_000])
    )
    assert (steady["best"], steady["poisson"]["rejected"], daytime["poisson"]["rejected"]) == (
        "exponential",
        False,
        True,
    )
    assert ["rate changes" in str(one["warnings"]) for one in (steady, daytime)] == [False, True]


def test_the_arrivals_of_independent_runs_are_not_laid_over_each_other(cli, write):
    path = write(
        "trial,arrival\n" + "".join(f"{run},{10 * k + run}\n" for k in range(9) for run in (1, 2, 3)), "t.csv"
    )
    named, unnamed = (
        cli("fit", path, "--timestamps", "--format", "json", *more).json for more in (("--run", "trial"), ())
    )
    assert (named["count"], named["mean"], named["scv"], "--run trial" in unnamed["warnings"][0]) == (
        24,
        10,
        0,
        True,
    )
