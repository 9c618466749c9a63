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
