"""Where ``check`` draws the line between a change and none."""

import pytest

# At a delay node with half a job present, no figure changes by a greater share than the time does.
DELAY = "nodes: {q: {type: delay, service_time: %r}}\narrivals: 0.5"


@pytest.mark.parametrize(("flags", "tolerance"), [((), 0.001), (("--tolerance", "2%"), 0.02)])
@pytest.mark.parametrize(("share", "status"), [(0.9, 0), (-0.9, 0), (1.1, 1), (-1.1, 1)])
def test_drift_begins_at_the_tolerance(cli, write, flags, tolerance, share, status):
    cli("check", write(DELAY % 1), "--update")
    assert cli("check", write(DELAY % (1 + share * tolerance)), *flags).status == status


def test_the_tolerance_is_a_share_of_the_old_figure(cli, write):
    # From 1 to 1.6 is 60% of the old value, and 37.5% of the new.
    cli("check", write(DELAY % 1), "--update")
    assert cli("check", write(DELAY % 1.6), "--tolerance", "50%").status == 1


@pytest.mark.parametrize(("places", "status"), [(9, 1), (14, 0)])
def test_a_rare_loss_drifts_down_to_one_in_a_trillion(cli, write, places, status):
    # At a load of 0.1, K places lose 0.9 × 10^−K of the jobs. One more place changes nothing else to speak of.
    text = "nodes: {q: {capacity: %d, service_time: 1}}\narrivals: 0.1"
    cli("check", write(text % places), "--update")
    assert cli("check", write(text % (places + 1))).status == status


def queue(scale=1):
    return f"nodes: {{q: {{service_time: {0.3 * scale!r}}}}}\narrivals: {1 / scale!r}"


@pytest.mark.parametrize(("old", "new", "status"), [("exact", "simulate", 1), ("simulate", "exact", 0)])
def test_a_label_may_strengthen_but_not_weaken(cli, write, old, new, status):
    cli("check", write(queue()), "--update", "--method", old)
    assert cli("check", "model.yaml", "--method", new, "--tolerance", "50%").status == status


def test_a_simulated_figure_drifts_only_beyond_its_noise(cli, write):
    # With the same seed, a slower clock stretches every time and rate alike, so the best known drifts first.
    # Two runs' half-widths add up to √2 of one, and twice that, 2.83, is allowed.
    flags = ("--method", "simulate")
    node = cli("solve", write(queue()), *flags, "--format", "json").json["nodes"]["q"]
    width = min(node["ci"][key] / node[key] for key in ("throughput", "arrival_rate", "demand"))
    cli("check", "model.yaml", "--update", *flags)
    assert cli("check", write(queue(1 + 5 * width)), *flags, "--tolerance", "0").status == 1
    assert cli("check", write(queue(1 + width)), *flags, "--tolerance", "0").status == 0


def test_a_stated_demand_is_compared_as_it_was_stated(cli, write):
    text = "nodes: {q: {visits: 4, demand: %s}}\narrivals: 0.001"
    words = cli("diff", write(text % 148, "old.yaml"), write(text % 172, "new.yaml")).words
    # The input comes before the figure of the same name.
    line = words.split("q.demand")[1][:20]
    assert "148" in line and "172" in line


def test_streams_that_merge_are_compared_as_one_rate(cli, write):
    text = "nodes: {q: {service_time: 0.001}}\narrivals: {q: [%s, 211]}"
    words = cli("diff", write(text % 137, "old.yaml"), write(text % 148, "new.yaml")).words
    line = words.partition("arrivals.q")[2][:30]
    assert "348" in line and "359" in line


@pytest.mark.parametrize(("rate", "is_listed"), [(1e-5, True), (1e-7, False)])
def test_a_wait_counts_down_to_a_millionth_of_the_response_time(cli, write, rate, is_listed):
    # In a nearly idle M/M/1 queue the wait is about ρ times the response time, and doubles with the load.
    text = "nodes: {q: {service_time: 1}}\narrivals: %r"
    words = cli("diff", write(text % rate, "old.yaml"), write(text % (2 * rate), "new.yaml")).words
    assert ("q.waiting_time" in words) == is_listed


def test_a_class_can_drift_while_the_whole_does_not(cli, write):
    # Two classes that are alike swap their priorities.
    text = "nodes: {q: {discipline: PRIO, service_time: 1}}\nclasses:\n  x: {arrivals: 0.3, priority: %d}\n  y: {arrivals: 0.3, priority: %d}"
    assert cli("check", write(text % (1, 2)), "--update").status == 0
    assert cli("check", write(text % (2, 1))).status == 1
