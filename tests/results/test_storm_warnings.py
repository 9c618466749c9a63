"""The remedies for a retry storm. Loads are worked out by hand."""

import pytest

import qnet
from qnet.model.topology import Topology
from qnet.results.storm_warnings import storm_remedies
from qnet.results.storms import Storms

CLIENT = "client: {type: delay, calls: [{node: api, timeout: 50, retries: 3}]}"


def remedies(nodes, arrivals, name="api", load=None):
    network = qnet.loads(f"nodes: {{{CLIENT}, {nodes}}}\narrivals: {arrivals}")._system
    rate = sum(network.workloads[0].entry_rates().values())
    return storm_remedies(Storms(Topology(network), {None: rate}), name, load)


@pytest.mark.parametrize(
    ("arrivals", "allowed"),
    [
        ("{client: 0.3}", "at most 2 retries"),
        ("{client: 0.1, api: 0.75}", "at most 1 retry"),
        ("{client: 0.1, api: 0.8}", "no retries"),
    ],
)
def test_work_that_is_not_retried_leaves_less_room_for_retries(arrivals, allowed):
    assert f"allow {allowed}," in remedies("api: {service_time: 1}", arrivals)


def test_fewer_retries_do_not_mend_a_node_that_is_overloaded_without_any():
    assert "allow" not in remedies("api: {service_time: 1}", 1.5)


def test_every_layer_that_retries_has_to_change():
    # Two attempts at each layer load db to 4 x 0.2, and three to 9 x 0.2.
    nodes = "api: {type: delay, calls: [{node: db, timeout: 9, retries: 2}]}, db: {service_time: 1}"
    told = remedies(nodes, 0.2, "db")
    assert "calls client → api and api → db" in told
    assert "at most 1 retry on those calls" in told


def test_the_backlog_of_a_node_behind_a_pool_is_bounded_at_the_pool():
    assert "give api a capacity" in remedies(
        "api: {servers: 8, calls: [db]}, db: {service_time: 1}", 0.5, "db"
    )


@pytest.mark.parametrize(("servers", "is_offered"), [(1, False), (3, True)])
def test_threads_help_only_where_the_callee_can_take_the_storm(servers, is_offered):
    nodes = f"api: {{servers: 2, calls: [db]}}, db: {{servers: {servers}, capacity: 9, service_time: 1}}"
    assert ("give it 3 servers" in remedies(nodes, 0.5, load=1.1)) == is_offered
