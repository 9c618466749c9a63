"""The staff that the servers of an answer come to, where their node has a shrinkage."""

from __future__ import annotations

from collections.abc import Container, Iterator

from qnet.model.errors import ModelError
from qnet.model.network import Network, Station
from qnet.model.servers import staff_for
from qnet.planning.trials import Point, Trials


def staff_at(trials: Trials, point: Point) -> dict[str, float]:
    """By the name of each node that is being sized and has a shrinkage, after those of its teams."""
    network = trials.model_at(point, None)._system
    if not isinstance(network, Network) or all(one.shrinkage is None for one in network.stations.values()):
        return {}
    return {} if trials.is_of_a_timeline else staff_of(network, set(_sized(trials, network, point)))


def staff_of(network: Network, sized: Container[str]) -> dict[str, float]:
    found: dict[str, float | None] = {}
    for name, station in network.stations.items():
        if name in sized and station.shrinkage is not None:
            for team in station.teams:
                found[f"{name}.{team.name}"] = staff_for(team.servers * station.replicas, station.shrinkage)
            found[name] = station.staff
    return {name: staff for name, staff in found.items() if staff is not None}


def _sized(trials: Trials, network: Network, point: Point) -> Iterator[str]:
    """The nodes that have a field among the parameters, or whose staff changes with a param."""
    for index, parameter in enumerate(trials.parameters):
        if parameter.path[0] == "nodes":
            yield str(parameter.path[1])
        elif parameter.path[0] == "params":
            value = point[index]
            for other in (2 * value + 1, value + 1, value - 1) if parameter.is_whole else (value / 2,):
                try:
                    there = trials.model_at((*point[:index], other, *point[index + 1 :]), None)._system
                except ModelError:
                    continue
                assert isinstance(there, Network)
                stations = network.stations.items()
                yield from (name for name, one in stations if _payroll(one) != _payroll(there.stations[name]))
                break


def _payroll(station: Station) -> tuple[object, ...]:
    return station.all_servers, station.shrinkage, [team.servers for team in station.teams]
