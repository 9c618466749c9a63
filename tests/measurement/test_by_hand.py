"""Logs and samples small enough to count by hand."""

import math

import pytest

from tests.helpers import close

# Over 20 units: stays of 4, 5, 2, 1 and 4, and waits of 0, 3, 2, 0 and 0. Job 3 gives up. The server works for 11.
LOG = """\
job,node,arrival,start,departure
1,q,0,0,4
2,q,1,4,6
3,q,3,,5
4,q,10,10,11
5,q,16,16,20
"""


@pytest.fixture
def seen(cli, write):
    return cli("observe", write(LOG, "log.csv"), "--format", "json").json


def test_a_job_that_gives_up_is_lost_and_its_wait_counts(seen):
    wanted = {"throughput": 0.2, "loss_probability": 0.2, "response_time": 3.2, "jobs": 0.8}
    assert {key: seen["system"][key] for key in wanted} == close(wanted)
    wanted |= {
        "arrival_rate": 0.25,
        "waiting_time": 1,
        "wait_probability": 0.4,
        "queue_length": 0.25,
        "utilization": 0.55,
        "empty_probability": 0.45,
        "service_time": 2.75,
        "traffic": 0.25 * 2.75,
    }
    assert {key: seen["nodes"]["q"][key] for key in wanted} == close(wanted)


def test_percentiles_lie_between_the_times_that_were_seen(seen):
    # Of five times in order, the 90th percentile is 0.6 of the way from the fourth to the fifth.
    node = seen["nodes"]["q"]
    assert (node["response_time_p50"], node["response_time_p90"], node["waiting_time_p90"]) == close(
        (4, 4.6, 2.6)
    )


@pytest.mark.parametrize(("time", "status"), [(1.09, 0), (0.91, 0), (1.11, 1), (0.89, 1)])
def test_a_model_may_miss_a_log_by_a_tenth(cli, write, time, status):
    # Four visits of 1 in 10 units.
    log = write(
        "node,arrival,start,departure\n" + "".join(f"q,{t},{t},{t + 1}\n" for t in (0, 3, 6, 9)), "log.csv"
    )
    model = write(f"nodes: {{q: {{type: delay, service_time: {time}}}}}\narrivals: 0.4")
    assert cli("observe", log, "--against", model).status == status


def test_pearsons_test_and_the_moments_of_a_sample(cli, write):
    # The mean is 1, so the exponential's quartiles are 0.29, 0.69 and 1.39. They part the times 2, 4, 8 and 6,
    # for χ² = (9 + 1 + 9 + 1)/5. The estimated mean leaves 2 degrees of freedom, whose tail is exp(−χ²/2).
    times = [0.25] * 2 + [0.5] * 4 + [1] * 8 + [1.5] * 5 + [2]
    found = cli("fit", write("time\n" + "\n".join(map(str, times)), "times.csv"), "--format", "json").json
    assert (found["mean"], found["variance"]) == close((1, (2 * 0.5625 + 9 * 0.25 + 1) / 19))
    assert found["exponential"]["chi_square"] == close(
        {"statistic": 4, "p_value": math.exp(-2), "degrees_of_freedom": 2}
    )


def test_figures_per_job_count_every_visit(cli, write):
    # Two jobs make three visits, which take 9 in all, of which 8 is service.
    log = write("job,node,arrival,start,departure\n1,q,0,0,2\n2,q,1,2,5\n2,q,5,5,8\n", "log.csv")
    node = cli("observe", log, "--format", "json").json["nodes"]["q"]
    assert (node["visits"], node["residence_time"], node["demand"]) == close((1.5, 4.5, 4))


def test_counts_can_be_too_even_for_a_poisson_stream(cli, write):
    # Between the first and the last moment, three windows of 10 hold 9, 10 and 10. Their variance is 1/3 and their
    # mean 29/3. χ² is twice the ratio, with 2 degrees of freedom, and its lower tail counts double.
    moments = [0, *(k + 0.5 for k in range(1, 30)), 30]
    path = write("timestamp\n" + "\n".join(map(str, moments)), "moments.csv")
    test = cli("fit", path, "--timestamps", "--format", "json").json["poisson"]["dispersion"]
    assert test == close({"statistic": 1 / 29, "p_value": 2 * (1 - math.exp(-1 / 29))})
