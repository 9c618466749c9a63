"""A model: a network or a chain, with its name, units and expectations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from qnet.model.chain import Chain
from qnet.model.errors import Place
from qnet.model.expectation import Expectation
from qnet.model.network import EXIT, Network, Routing, Workload
from qnet.model.timeline import Timeline
from qnet.model.units import Units

if TYPE_CHECKING:
    import networkx


class Source(Protocol):
    """Where a model came from."""

    def place(self, *path: str | int) -> Place:
        """Where this key of the model stands, or the nearest one above it."""

    def rebuilt(self, settings: Mapping[str, str], option: str = "--set") -> Model:
        """The model again, with more values overridden."""


@dataclass(frozen=True, eq=False)
class Model:
    """What ``qnet.load`` gives. Names that begin with an underscore are for qnet's own layers."""

    name: str
    description: str
    scenarios: tuple[str, ...]
    warnings: tuple[str, ...]
    _system: Network | Chain = field(repr=False)
    _units: Units = field(repr=False)
    _expectations: tuple[Expectation, ...] = field(repr=False)
    _source: Source = field(repr=False)
    _whole_params: frozenset[str] = field(default=frozenset(), repr=False)
    """The params that stand for counts, such as of servers."""
    _doubts: tuple[str, ...] = field(default=(), repr=False)
    """The warnings about how a quantity was typed."""
    _accounts: tuple[str, ...] = field(default=(), repr=False)
    """How each file of samples was read."""
    _timeline: Timeline | None = field(default=None, repr=False)
    """With one, ``_system`` is the network as written, and only the periods' networks are solved."""

    @property
    def time_unit(self) -> str | None:
        """The unit of every time and rate; None in a unitless model."""
        return self._units.time

    @cached_property
    def graph(self) -> networkx.DiGraph:
        """The nodes or states, and the routes between them, as a frozen networkx graph.

        A node has ``type``, ``kendall`` and ``servers``. An edge has ``probability`` (``rate`` in a
        continuous chain), or with classes ``probabilities`` by class. ``visits`` give no edges.

        With calls, operations or replicas, a node also has ``replicas`` and ``operations``. An edge along
        which a node calls has ``call`` set to True, and no probability unless a route runs there too. Of
        several operations, the one that sends the greatest share along an edge gives its probability.

        An edge along which jobs overflow has ``overflow``: the share of those that are refused, balk or give
        up. It too has no probability unless a route runs there.
        """
        import networkx

        graph = networkx.DiGraph(name=self.name)
        if isinstance(self._system, Chain):
            graph.add_nodes_from(self._system.transitions)
            rows = self._system.transitions.items()
            graph.add_weighted_edges_from(
                ((state, to, weight) for state, row in rows for to, weight in row.items()),
                weight="rate" if self._system.continuous else "probability",
            )
            return networkx.freeze(graph)
        has_services = self._system.has_services
        for name, station in self._system.stations.items():
            kind = "delay" if station.is_delay else "wait"
            graph.add_node(name, type=kind, kendall=station.kendall, servers=station.servers)
            if has_services:
                graph.add_node(name, replicas=station.replicas, operations=station.operations)
        for workload in self._system.workloads:
            for (node, target), share in _routes(workload, workload.routing).items():
                graph.add_edge(node, target)
                edge = graph[node][target]
                if workload.name is None:
                    edge["probability"] = share
                else:
                    edge.setdefault("probabilities", {})[workload.name] = share
            for (node, target), share in _routes(workload, workload.overflow).items():
                graph.add_edge(node, target, overflow=share)
            for caller, _, call in workload.every_call():
                graph.add_edge(workload.node_of(caller), workload.node_of(call.target), call=True)
        return networkx.freeze(graph)


def _routes(workload: Workload, rows: Routing | None) -> dict[tuple[str, str], float]:
    """The greatest share that any operation of one node sends to another node."""
    routes: dict[tuple[str, str], float] = {}
    for operation, row in (rows or {}).items():
        shares: dict[tuple[str, str], float] = {}
        for target in (name for name in row if name != EXIT):
            edge = workload.node_of(operation), workload.node_of(target)
            shares[edge] = shares.get(edge, 0.0) + row[target]
        routes |= {edge: max(share, routes.get(edge, 0.0)) for edge, share in shares.items()}
    return routes
