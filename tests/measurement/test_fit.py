import gzip

import numpy as np
import pytest
from scipy import stats

import qnet
from qnet.measurement.fitting import Fitted
from qnet.measurement.significance import kolmogorov_smirnov
from qnet.model.units import Units
from tests.helpers import close, workbook


def fitted(times, **options):
    return Fitted("samples", np.asarray(times), Units("s"), **options)


def arrivals(gaps):
    return fitted(gaps, timestamps=np.append(0, np.cumsum(gaps)))


@pytest.mark.parametrize("count", [10, 100, 3000])
def test_the_five_percent_test_rejects_five_percent_of_exponential_samples(count):
    rng = np.random.default_rng(count)
    assert (
        0.04
        <= np.mean(
            [kolmogorov_smirnov(np.sort(rng.exponential(3, count))).p_value < 0.05 for _ in range(5000)]
        )
        <= 0.06
    )


DRAWS = {
    "exponential": lambda rng: rng.exponential(0.01, 3000),
    "gamma": lambda rng: rng.gamma(2.5, 0.01, 3000),
    "lognormal": lambda rng: rng.lognormal(-4, 0.9, 3000),
    "weibull": lambda rng: rng.weibull(3, 3000),
    "pareto": lambda rng: 1 + rng.pareto(4, 3000),
    "uniform": lambda rng: rng.uniform(2, 5, 3000),
    "hyperexponential": lambda rng: rng.exponential(np.where(rng.random(3000) < 0.1, 20, 1)),
    "constant": lambda rng: np.full(100, 0.25),
}


@pytest.mark.parametrize("family", DRAWS)
def test_each_family_is_recognised_and_its_snippet_loads(family):
    times = DRAWS[family](np.random.default_rng(1))
    document = fitted(times).to_dict()
    assert (document["best"], document["exponential"]["rejected"]) == (family, family != "exponential")
    assert document["exponential"]["ks_statistic"] == close(
        stats.kstest(times, stats.expon(0, times.mean()).cdf).statistic
    )
    model = qnet.loads(
        f"nodes:\n  q:\n    kendall: M/{document['kendall']}/1\n    {document['yaml']}\narrivals: 0.01/s"
    )
    assert qnet.solve(model).nodes["q"].demand == close(times.mean(), 0.02)


@pytest.mark.parametrize(
    ("family", "law"), [("gamma", stats.gamma), ("lognormal", stats.lognorm), ("weibull", stats.weibull_min)]
)
def test_likelihoods_match_scipy(family, law):
    times = DRAWS["lognormal"](np.random.default_rng(2))
    ours = next(fit for fit in fitted(times).fits if fit.name == family)
    assert ours.log_likelihood == close(law.logpdf(times, *law.fit(times, floc=0)).sum(), 1e-6)


def test_an_erlang_gets_its_letter():
    assert fitted(np.random.default_rng(3).gamma(3, 1, 2000)).best.letter == "E3"


def test_few_samples_and_a_coarse_clock_are_said():
    rng = np.random.default_rng(4)
    assert "too few" in next(fitted(rng.exponential(1, 12)).warnings())
    rounded = fitted(np.round(rng.exponential(0.004, 2000), 3))
    assert ("resolution, 1 ms" in next(rounded.warnings()), rounded.best_name) == (True, "exponential")
    assert not list(fitted(np.round(rng.exponential(1, 2000), 3)).warnings())


def test_arrivals_that_are_not_poisson_fail_the_right_test():
    rng = np.random.default_rng(5)
    assert 3 <= sum(bool(arrivals(rng.exponential(1, 300)).failed) for _ in range(300)) <= 24
    gaps = rng.exponential(1, 4000)
    assert "drift" in arrivals(gaps * np.linspace(0.7, 1.3, 4000)).failed
    clustered = np.sort(gaps.reshape(-1, 8), axis=1).ravel()
    assert "independence" in arrivals(clustered).failed
    assert "exponential gaps" not in arrivals(clustered).failed
    assert "dispersion" in arrivals(gaps**2).failed


def test_the_command_fits_timestamps_and_plots(cli, write, tmp_path):
    stamps = "".join(f"2026-03-14T09:{index // 30:02}:{index % 30 * 2:02}Z\n" for index in range(90))
    document = cli("fit", write(stamps, "t.txt"), "--timestamps", "--plot", "p.png", "--format", "json").json
    assert (document["count"], document["mean"], document["kendall"], document["poisson"]["rejected"]) == (
        89,
        2,
        "D",
        True,
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_model_uses_the_samples_themselves(write, tmp_path):
    write("id;Duration\n1;2\n2;2\n3;11,0\n", "data/times.csv")
    text = "nodes: {q: {service_time: {samples: times.csv, column: duration, unit: ms}}}\narrivals: 100/s"
    model = qnet.load(tmp_path / write(text, "data/model.yaml"))
    node, wait = qnet.solve(model).nodes["q"], 100 * 43e-6 / (2 * 0.5)
    assert (node.accuracy, node.waiting_time) == ("exact", close(wait))
    assert qnet.simulate(model, visits=400_000).nodes["q"].waiting_time == close(wait, 0.03)
    write("id;Duration\n1;2\n2;soon\n", "data/times.csv")
    with pytest.raises(
        qnet.ModelError, match=r"model.yaml:1:37: .*times.csv:3: Duration: 'soon' is not a time"
    ):
        qnet.load(tmp_path / "data/model.yaml")


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        ("time_ms,frequency\n2,2\n11,1\n", ""),
        (gzip.compress(b"2\n2\n11\n", mtime=0), ", unit: ms"),
        (
            workbook(A=[["duration"], [7]], B=[["ms", "seen"], [2, 4], [11, 2]]),
            ", sheet: B, weight: seen, unit: ms",
        ),
        (
            "kind~took_ms\nа~2,0\nб~99\nа~?\nа~2\nа~11\n".encode("koi8_r"),
            ", delimiter: '~', encoding: koi8-r, where: kind=а, missing: '?', decimal: comma",
        ),
        ("a,b,duration\n1,x,2ms\n1,y,2ms\n2,x,9s\n1,z,11ms\n", ", where: {a: 1}"),
    ],
)
def test_samples_take_the_options_of_any_data_file_and_say_how_they_were_read(cli, write, data, keys):
    write(data, "times.dat")
    model = write(f"nodes: {{q: {{service_time: {{samples: times.dat{keys}}}}}}}\narrivals: 100/s")
    document = cli("solve", model, "--format", "json").json
    assert (document["nodes"]["q"]["waiting_time"], document["warnings"]) == (
        close(100 * 43e-6 / (2 * 0.5)),
        [],
    )
    assert document["read"][0] in cli("solve", model).words


def test_a_doubt_about_samples_is_a_warning_of_the_model(write, tmp_path):
    write("metric,value\nlatency,2\nbytes,900\n", "mixed.csv")
    (warning,) = qnet.load(
        tmp_path / write("nodes: {q: {service_time: {samples: mixed.csv}}}\narrivals: 0.001")
    ).warnings
    assert "where: metric=latency" in warning


@pytest.mark.parametrize("text", ['duration,note\n2,a\n4,"b\nsoon,c\n', "le,count\n2,9\n4,1\n"])
def test_samples_that_read_only_as_a_plain_table_still_load(write, tmp_path, text):
    write(text, "times.csv")
    model = qnet.load(
        tmp_path / write("nodes: {q: {service_time: {samples: times.csv, column: 1}}}\narrivals: 0.1")
    )
    assert (qnet.solve(model).nodes["q"].demand, "plain table" in model.warnings[0]) == (3, True)
