"""Percentiles, values, the triangular and the normal: as read, and as both engines use them."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import qnet
from qnet.formulas.shapes import shape_of
from qnet.simulation.heavy_tails import unseen_share
from tests.helpers import close, errors, station

DASHBOARD = "{p50: 12, p90: 40, p99: 200}"


def model(time):
    return f"nodes: {{q: {{service_time: {time}}}}}\narrivals: 0.001"


def time_of(stated, **settings):
    return qnet.loads(model(stated), set=settings)._system.workloads[0].service["q"]


def quantiles(time, *shares):
    return list(shape_of(time).quantiles(np.array(shares)))


def cut_normal(mean, deviation):
    """scipy's normal cut off at 0 that has this mean and deviation."""

    def law(x):
        return stats.truncnorm(-x[0] / x[1], np.inf, *x)

    return law(optimize.fsolve(lambda x: np.array(law(x).stats()) - (mean, deviation**2), (mean, deviation)))


LAWS = {
    "lognormal": stats.lognorm(0.8, scale=3),
    "gamma": stats.gamma(0.7, scale=3),
    "weibull": stats.weibull_min(1.6, scale=3),
    "pareto": stats.pareto(3.5, scale=3),
    "uniform": stats.uniform(2, 5),
    "normal": stats.truncnorm(-2.5, np.inf, 5, 2),
}


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("first", ["mean", "p10"])
def test_two_figures_give_the_member_of_a_family_that_has_them(family, first):
    law = LAWS[family]
    value = law.mean() if first == "mean" else law.ppf(0.1)
    time = time_of(f"{{distribution: {family}, {first}: {value}, p95: {law.ppf(0.95)}}}")
    assert (time.family, time.mean, time.scv) == (
        family,
        close(law.mean()),
        close(law.var() / law.mean() ** 2),
    )
    assert quantiles(time, 0.001, 0.6) == close(list(law.ppf([0.001, 0.6])), 1e-7)


@pytest.mark.parametrize(
    "keys", ["service_time: {distribution: exponential, p99: 9}", "kendall: M/M/1, service_time: {p99: 9}"]
)
def test_one_percentile_settles_an_exponential(keys):
    assert station(keys, 0.1).nodes["q"].utilization == close(0.9 / math.log(100))


@pytest.mark.parametrize(
    ("key", "share"),
    [
        ("median", 0.5),
        ("p5", 0.05),
        ("p05", 0.05),
        ("P75", 0.75),
        ("p99.9", 0.999),
        ("p999", 0.999),
        ("p99_99", 0.9999),
    ],
)
def test_the_spellings_of_a_percentile(key, share):
    law = LAWS["lognormal"]
    assert time_of(f"{{p60: {law.ppf(0.6)}, {key}: {law.ppf(share)}}}").mean == close(law.mean())


@pytest.mark.parametrize(
    "stated",
    [
        {"p50": 12, "p90": 40, "p99": 200},
        {"p50": 12, "p90": 40, "p99": 200, "mean": 15},
        {"p50": 12, "p90": 40, "p99": 200, "mean": 45},
        {"p50": 10, "p99": 12, "mean": 8},
        {"p10": 1, "p50": 1.1, "p90": 2, "p95": 100, "p99.9": 120},
        {"p50": 1, "p90": 1, "p99": 3},
        {"min": 2, "p50": 12, "p99": 200, "max": 900, "mean": 30},
        {"min": 5, "p50": 5, "p99": 30, "max": 30},
        {"min": 2, "mean": 30, "p99": 200},
    ],
    ids=str,
)
def test_more_figures_are_all_met(stated):
    time = time_of(stated)
    shape = shape_of(time)
    found = {key: shape.quantile(float(key[1:]) / 100) for key in stated if key[0] == "p"}
    found |= {"mean": shape.moment(1), "min": time.support[0], "max": time.support[1]}
    assert {key: found[key] for key in stated} == close(stated)
    assert (np.diff(shape.quantiles(np.linspace(0, 1, 999))) >= 0).all()
    assert shape.moment(3) < math.inf


@pytest.mark.parametrize(("digits", "family"), [(17, "lognormal"), (4, "piecewise")])
def test_points_on_one_lognormal_give_that_lognormal(digits, family):
    law = LAWS["lognormal"]
    time = time_of({f"p{share}": float(f"{law.ppf(share / 100):.{digits}g}") for share in (50, 90, 99)})
    assert time.family == family
    assert (time.mean, time.scv) == close((law.mean(), math.expm1(0.64)), 1e-3)
    assert unseen_share(time, 2, 1e4) == close(stats.norm.cdf(stats.norm.ppf(2e-4) + 1.6), 1e-2)


def test_the_percentiles_of_an_exponential_give_nearly_its_mean_and_spread():
    time = time_of({f"p{share}": -math.log1p(-share / 100) for share in (50, 90, 95, 99)})
    assert (time.mean, time.scv) == (close(1, 0.02), close(1, 0.1))


def test_what_percentiles_imply_is_reported():
    result = qnet.solve(qnet.loads("nodes: {db: {service_time: {p50: 12ms, p99: 200ms}}}\narrivals: 1/s"))
    # With σ = ln(200/12)/2.326, the mean is 12 exp(σ²/2) and the scv exp(σ²) − 1.
    assert result.to_dict()["read"] == [
        "From percentiles: db.service_time is lognormal with mean 24.9 ms and scv 3.32."
    ]


def test_a_spread_that_rests_on_the_guessed_tail_gets_a_warning():
    (warning,) = qnet.loads(model("{mean: 50, p50: 12, p90: 40, p99: 200}")).warnings
    assert "comes from beyond p99" in warning
    assert not qnet.loads(model(DASHBOARD)).warnings


def test_a_normal_has_the_stated_mean_and_spread_without_its_negative_part():
    time, law = time_of("{distribution: normal, mean: 3, stddev: 1.28}"), cut_normal(3, 1.28)
    assert (time.mean, time.scv) == close((3, (1.28 / 3) ** 2))
    assert quantiles(time, 1e-4, 0.5, 0.99) == close(list(law.ppf([1e-4, 0.5, 0.99])), 1e-6)


@pytest.mark.parametrize("variance", ["2 s^2", "2s²", "2e6 ms2", "(1s)**2 * 2", "$v s^2"])
def test_a_variance_has_a_squared_unit(variance):
    text = f"params: {{v: 2}}\nnodes: {{q: {{service_time: {{mean: 3s, variance: {variance}}}}}}}\n"
    (work,) = qnet.loads(text + f"arrivals: {{rate: 0.1/s, variance: {variance}}}")._system.workloads
    assert (work.service["q"].scv, work.streams[0].gap.scv) == close((2 / 9, 2 / 100))


def test_a_bare_variance_is_in_the_time_unit():
    text = "time_unit: min\n" + model("{mean: 180s, variance: 2}")
    assert qnet.loads(text)._system.workloads[0].service["q"].scv == close(2 / 9)


@pytest.mark.parametrize(
    ("stated", "law"),
    [
        ("{distribution: triangular, min: 2, mode: 3, max: 6}", stats.triang(0.25, 2, 4)),
        ("{distribution: normal, mean: 3, stddev: 1.2}", cut_normal(3, 1.2)),
    ],
    ids=["triangular", "normal"],
)
def test_the_formulas_of_one_server(stated, law):
    rate, grid = 0.2, np.linspace(0, 14, 5601)
    # In M/G/1/2 a departure leaves the node empty if nobody arrived during the service.
    none = integrate.simpson(np.exp(-rate * grid) * law.pdf(grid), x=grid)
    lossy = station(f"capacity: 2, service_time: {stated}", rate).nodes["q"]
    assert lossy.loss_probability == close(1 - 1 / (none + rate * law.mean()), 1e-6)
    # The wait is k residual services with chance (1 − ρ)ρ^k.
    load, residual = (
        rate * law.mean(),
        np.fft.rfft(law.sf(grid[1:] - grid[1] / 2) * grid[1] / law.mean(), 2**17),
    )
    shift = np.exp(-1j * np.pi * np.arange(len(residual)) / 2**17)
    waits = np.cumsum(np.fft.irfft((1 - load) / (1 - load * residual * shift)))
    found = station(f"service_time: {stated}", rate, "q.waiting_time_p95", method="exact")
    assert found.metrics["q.waiting_time_p95"] == close(np.searchsorted(waits, 0.95) * grid[1], 1e-3)
    assert found.nodes["q"].waiting_time == close(rate * law.moment(2) / 2 / (1 - load), 1e-7)


def test_the_simulator_draws_the_stated_times():
    times = {
        "a": ("{min: 2, mode: 3, max: 6}", stats.triang(0.25, 2, 4).ppf([0.5, 0.9, 0.99]), 11 / 3),
        "b": ("{distribution: normal, mean: 3, stddev: 1.28}", cut_normal(3, 1.28).ppf([0.5, 0.9, 0.99]), 3),
        "c": ("{p50: 12, p90: 40, p99: 90, mean: 20}", (12, 40, 90), 20),
        "d": ("{p25: 1, p50: 2, p90: 2, p99: 5, max: 6, mean: 1.8}", (2, 2, 5), 1.8),
        "e": ("{values: {0: 20%, 3: 50%, 4: 30%}}", (3, 4, 4), 2.7),
    }
    nodes = ", ".join(f"{name}: {{type: delay, service_time: {one[0]}}}" for name, one in times.items())
    text = f"nodes: {{{nodes}}}\narrivals: {{a: 1}}\nrouting: {{a: b, b: c, c: d, d: e}}"
    metrics = {name: [f"{name}.response_time{end}" for end in ("_p50", "_p90", "_p99", "")] for name in times}
    every = [metric for names in metrics.values() for metric in names]
    found = qnet.simulate(qnet.loads(text), metrics=every, precision=0.002).metrics
    for name, (_, percentiles, mean) in times.items():
        assert [found[metric] for metric in metrics[name]] == close([*percentiles, mean], 0.02), name


def test_every_time_takes_percentiles():
    text = f"""
nodes:
  a: {{calls: [{{node: b, retries: 1, timeout: 900, backoff: {DASHBOARD}}}], servers: 9}}
  b: {{service_time: 1, patience: {DASHBOARD}, breakdowns: {{uptime: {DASHBOARD}, repair: {DASHBOARD}}}}}
classes:
  x: {{arrivals: {{a: {{interarrival_time: {DASHBOARD}}}}}}}
  y: {{population: 2, think_time: {DASHBOARD}, service_time: {{b: {DASHBOARD}}}}}
"""
    network = qnet.loads(text)._system
    (x, y), b = network.workloads, network.stations["b"]
    ((_, _, call),) = x.every_call()
    for time in (
        call.backoff,
        b.patience_shape,
        *b.breakdowns[:2],
        x.streams[0].gap,
        y.think_time,
        y.service["b"],
    ):
        assert quantiles(time, 0.5, 0.9, 0.99) == close([12, 40, 200])


@pytest.mark.parametrize(
    ("name", "share"), [("p99", 0.99), ("median", 0.5), ("p99.9", 0.999), ("p999", 0.999), ("p75", 0.75)]
)
def test_a_percentile_can_be_set_or_added(name, share):
    value = {0.5: 9, 0.75: 30}.get(share, 500)
    time = time_of(DASHBOARD, **{f"q.service_time.{name}": value})
    assert quantiles(time, share, 0.9) == close([value, 40])


@pytest.mark.parametrize("stated", [DASHBOARD, "{min: 2, mode: 3, max: 6}", "{values: [1, 2, 6]}"])
@pytest.mark.parametrize("name", ["q.service_time", "q.service_time.mean"])
def test_a_new_mean_scales_the_whole_distribution(stated, name):
    old = time_of(stated)
    new = time_of(stated, **{name: 2 * old.mean})
    assert quantiles(new, 0.3, 0.99) == close([2 * one for one in quantiles(old, 0.3, 0.99)])


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ("{p50: 1}", "takes two figures or more"),
        ("{p50: 1, median: 2}", "the same percentile; keep one"),
        ("{p50: 1, p250: 2}", "there is no p250"),
        ("{p50: 1, p75: [2]}", "'p75' cannot be a list"),
        ("{p50: 3, p75: 2, p99: 9}", "p75 is below p50"),
        ("{p50: 3, p99: 9, max: 8}", "max is below p99"),
        ("{p50: 1, p99: 4, scv: 3}", "'scv' does not go with percentiles"),
        ("{mean: 1, p99: 40}", "at most 15 times its mean"),
        ("{mean: 5, p50: 12, p90: 40, p99: 200}", "the mean is at least 2."),
        ("{p50: 1, p99: 2, p99.1: 1e9}", "scv over the limit"),
        ("{distribution: pareto, p50: 1, p99: 200}", "at most 49.8 times its p50"),
        ("{distribution: normal, p50: 10, p99: 25}", "the p99 of a normal time is at most 2.0"),
        ("{distribution: normal, mean: 10, p50: 10}", "gives no spread"),
        ("{distribution: exponential, mean: 1, p99: 5}", "takes one figure"),
        ("{distribution: gamma, mean: 2, p50: 1, p99: 9}", "takes two figures"),
        ("{distribution: erlang, mean: 1, p99: 5}", "percentiles give no erlang"),
        ("{distribution: normal, mean: 3, stddev: 1.3}", "1.05% of this normal would be negative"),
        ("{distribution: triangular, min: 2, max: 6}", "add mode"),
        ("{min: 2, mode: 7, max: 6}", "write one from min to max"),
        ("{values: {2: 20%, 3: 70%}}", "sum to 0.9"),
        ("{values: [0]}", "every value is zero"),
        ("{values: 3}", "write times with their chances"),
        ("{mean: 3, variance: -2}", "is negative"),
        ("{mean: 3, variance: 2, cv: 1}", "each give the spread"),
    ],
)
def test_a_time_that_cannot_be_is_refused_at_its_line(stated, message):
    (error,) = errors(model(stated))
    assert error.startswith("1:") and message in error


@pytest.mark.parametrize(
    ("variance", "message"),
    [
        ("2", "write 2 ms^2"),
        ("2e2", "has no unit"),
        ("2ms", "no squared time"),
        ("2ms**2", "or the number too"),
    ],
)
def test_a_variance_with_an_unclear_unit_is_refused(variance, message):
    (error,) = errors(f"nodes: {{q: {{service_time: {{mean: 3s, variance: {variance}}}}}}}\narrivals: 1/s")
    assert message in error
