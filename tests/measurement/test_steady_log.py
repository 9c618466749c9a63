"""A log of twenty jobs, each served for 1 at intervals of 4: a period of 77."""

import pytest

from tests.helpers import close

LOG = "job,node,arrival,start,departure\n" + "".join(
    f"{n},q,{4 * n},{4 * n},{4 * n + 1}\n" for n in range(20)
)


def test_the_greatest_throughput_is_one_over_the_demand(cli, write):
    system = cli("observe", write(LOG, "log.csv"), "--format", "json").json["system"]
    assert (system["throughput"], system["max_throughput"]) == close((20 / 77, 1))


@pytest.mark.parametrize(("visits", "is_missed"), [(9, False), (11, True)])
def test_a_node_is_missed_once_the_log_should_show_over_ten_visits(cli, write, visits, is_missed):
    model = f"nodes: {{q: {{service_time: 1}}, side: {{service_time: 1}}}}\narrivals: {{q: 0.26, side: {visits / 77}}}"
    ran = cli("observe", write(LOG, "log.csv"), "--against", write(model), "--format", "json")
    assert any("side" in fault for fault in ran.json["against"]["faults"]) == is_missed


@pytest.mark.parametrize(("begins", "phrase"), [(0.5, "overlap by 0.5"), (1.5, "0.5 between its visits")])
def test_visits_that_do_not_join_up_are_said(cli, write, begins, phrase):
    second = "".join(f"{n},r,{4 * n + begins},{4 * n + begins},{4 * n + 3}\n" for n in range(20))
    warnings = cli("observe", write(LOG + second, "log.csv"), "--format", "json").json["warnings"]
    assert any(phrase in warning for warning in warnings)


def test_patience_is_all_the_waiting_over_those_who_gave_up(cli, write, tmp_path):
    # Two give up after 0.5 each, and one is served after 0.75.
    log = write(LOG + "20,q,0.25,,0.75\n21,q,4.25,,4.75\n22,q,8.25,9,10\n", "log.csv")
    assert cli("observe", log, "--model", "seen.yaml").status == 0
    assert "patience: 0.875" in (tmp_path / "seen.yaml").read_text()
