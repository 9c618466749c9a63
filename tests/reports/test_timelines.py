import csv
import io
import math
import re

import pytest

import qnet
from qnet.model.sections import Backlog
from qnet.reports.diagram import diagram_source
from qnet.reports.page import Table, cell
from qnet.reports.result_page import result_page
from qnet.reports.terminal import render_text
from qnet.reports.timeline_plot import timeline_plot
from qnet.solving.verdicts import judge

# Nobody is served for a minute, so 60 gather. Two servers then do 4 a second, and gain 3 a second on them.
OUTAGE = """
nodes: {q: {servers: 2, service_time: 500ms}}
arrivals: {q: 1/s}
timeline:
  periods:
    - {for: 60s, name: outage, set: {q.servers: 0}}
    - {for: 60s, name: recovery}
"""
# Each hour is long enough to be all but the M/M/1 queue in its steady state: 20%, 60% and 80% busy.
DAY = """
params: {load: 1/s}
nodes: {q: {service_time: 1s, shrinkage: 50%}}
arrivals: {q: $load}
timeline: {table: day.csv}
expect: [q.utilization < 50%, q.jobs < 100]
"""
HOURS = "time,load\n22:00,0.2/s\n23:00,0.6/s\n00:00,0.8/s\n01:00,0.6/s\n02:00,0.2/s\n"


@pytest.fixture
def day(write):
    write(HOURS, "day.csv")
    return write(DAY)


def page_of(model, result, **options):
    return result_page(result, verdicts=judge(model._expectations, result), model=model, **options)


def rows_of(page):
    table = next(part for part in page if isinstance(part, Table) and part.columns[0] == "Period")
    return [dict(zip(table.columns, (cell(one).text for one in row), strict=True)) for row in table.rows]


def test_the_report_leads_with_the_worst_period_and_the_backlog(cli, write):
    ran = cli("solve", write(OUTAGE))
    assert "Worst period outage (0 min to 1 min)" in ran.words
    assert "Peak backlog 60 waiting, at 1 min" in ran.words
    assert float(re.search(r"Clears at [\d.]+ min, ([\d.]+) s", ran.words)[1]) == pytest.approx(
        60 / 3, rel=0.2
    )
    assert not re.search("Stable|Headroom|What to fix first", ran.out)
    assert max(map(len, ran.out.splitlines())) <= 80


def test_a_day_has_clock_times_marked_misses_and_a_line_for_each_expectation(cli, day, tmp_path):
    words = cli("solve", day).words
    assert "3 of 5 periods miss an expectation" in words
    assert "Worst period 00:00 to 01:00" in words
    assert (words.count("NOT MET in periods 23:00 to 01:00;"), words.count("met in every period")) == (1, 1)
    assert "qnet size model.yaml --min q.servers" in words
    model = qnet.load(tmp_path / day)
    rows = rows_of(page_of(model, qnet.solve(model)))
    assert [row["Busy"].startswith("*") for row in rows] == [False, True, True, True, False]
    assert (rows[2]["Servers"], rows[2]["Staff"], rows[2]["At end"]) == ("1", "2", "4")


def test_an_overload_that_lasts_never_clears_and_says_what_it_needs(cli, write):
    text = OUTAGE.replace("name: recovery", "set: {q.service_time: 3s}")
    words = cli("solve", write(text)).words
    assert "The backlog never clears." in words
    assert "brings q work for 3 servers, and it has 2" in words


def test_jobs_that_never_finish_are_named(cli, write):
    words = cli("solve", write(OUTAGE.replace("name: recovery", "set: {q.servers: 0}"))).words
    assert "some of its jobs never finish" in words
    assert "q has no servers in the last period" in words


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (
            "clears",
            "at 2.5 min, 90 s after the peak, if the last period goes on; it levels off at about 9 waiting",
        ),
        ("settles", "no: it levels off at about 9 waiting"),
        ("later", "later: it is still falling"),
        ("recurs", "no: it stays near its peak in every cycle"),
    ],
    ids=["clears", "settles", "later", "recurs"],
)
def test_each_outcome_of_a_backlog_has_its_words(outcome, words):
    model = qnet.loads(OUTAGE)
    result = qnet.solve(model)._with(Backlog(60.0, 2.0, 60.0, "q", outcome, 150.0, 9.0))
    text = " ".join(render_text(page_of(model, result)).split())
    assert f"Peak backlog 60 ± 2 waiting, at 1 min Clears {words}" in text


def test_a_long_timeline_is_cut_down_but_keeps_its_worst_period():
    periods = [{"for": 1, "set": {"q.servers": 0 if index == 37 else 9}} for index in range(70)]
    model = qnet.loads(
        {"nodes": {"q": {"service_time": 0.1}}, "arrivals": {"q": 1}, "timeline": {"periods": periods}}
    )
    result = qnet.solve(model)
    names = [row["Period"] for row in rows_of(page_of(model, result))]
    assert {"1", "38", "70"} <= set(names)
    assert len(names) < 30
    assert len(rows_of(page_of(model, result, all_nodes=True))) == 70


def test_csv_has_rows_for_each_period_and_then_for_the_whole(cli, write):
    out = cli("solve", write(OUTAGE), "--format", "csv", "--metric", "q.at_least(1)").out
    rows = list(csv.DictReader(io.StringIO(out)))
    assert [(row["period"], row["node"], row["servers"]) for row in rows] == [
        *(("outage", "q", "0"), ("outage", "system", "")),
        *(("recovery", "q", "2"), ("recovery", "system", "")),
        *(("", "q", ""), ("", "system", "")),
    ]
    assert float(rows[0]["jobs_at_end"]) == pytest.approx(60)
    # The node is empty until the first arrival, which takes a second on average.
    assert float(rows[1]["q.at_least(1)"]) == pytest.approx(1 - (1 - math.exp(-60)) / 60)


def test_the_diagram_shows_averages_and_the_range_of_what_changes():
    model = qnet.loads(
        "params: {load: 1/s}\n"
        + OUTAGE.replace("q: 1/s", "q: $load").replace("name: recovery", "set: {load: 3/s}")
    )
    source = diagram_source(model, qnet.solve(model))
    assert all(text in source for text in ("whole timeline", "0 to 2 servers", "1/s to 3/s", ">2/s<"))


def test_the_plot_has_clock_times_and_limits(day, tmp_path):
    model = qnet.load(tmp_path / day)
    texts = re.findall(r"<text[^>]*>([^<]*)", timeline_plot(model, qnet.solve(model), "svg").decode())
    assert {"22:00", "00:00", "03:00", "Backlog", "Servers", "wanted &lt; 50%"} <= set(texts)
    assert "wanted &lt; 100" not in texts


def test_the_page_draws_the_timeline_and_a_name_stays_text(cli, write):
    text = (
        OUTAGE.replace("name: outage", "name: '<script>x'") + "scenarios: {slow: {set: {q.service_time: 3s}}}"
    )
    page = cli("solve", write(text), "--format", "html").out
    assert (page.count("<svg"), page.count("<script")) == (2, 1)
    assert "the backlog never clears" in page
    assert "Response time against load" not in page


def test_only_a_timeline_can_be_plotted(cli, write, tmp_path):
    ran = cli("solve", write(OUTAGE[: OUTAGE.index("timeline")]), "--plot", "plot.svg")
    assert (ran.status, "the model has none" in " ".join(ran.err.split())) == (2, True)
    assert not (tmp_path / "plot.svg").exists()


def test_a_route_that_changes_is_drawn_with_the_share_of_jobs_that_take_it():
    model = qnet.loads("""
params: {load: 1, share: 0.1}
nodes: {a: {type: delay, service_time: 0.001}, b: {type: delay, service_time: 0.001}}
arrivals: {a: $load}
routing: {a: {b: $share}}
timeline: {periods: [{for: 50}, {for: 50, set: {load: 9, share: 0.9}}]}
""")
    source = diagram_source(model, qnet.simulate(model, visits=50_000))
    to_b = re.search(r"n0 -> n1 .*?([\d.]+)% ·", source)
    assert float(to_b[1]) == pytest.approx(100 * (1 * 0.1 + 9 * 0.9) / 10, abs=1)
