"""A Markov chain as a state diagram."""

from __future__ import annotations

from qnet.model.chain import Chain
from qnet.model.result import Result
from qnet.model.units import number
from qnet.reports.chain_page import likeliest, share
from qnet.reports.graph_style import FILLS, INK, MOST_EDGES, MOST_NODES, label, new_graph, text


def chain_source(chain: Chain, result: Result) -> str:
    ids = {name: f"s{index}" for index, name in enumerate(likeliest(result, MOST_NODES))}
    edges = [(tail, head, w) for tail in ids for head, w in chain.transitions[tail].items() if head in ids]
    notes = ["each state shows its long-run share"]
    if len(ids) < len(result.states):
        notes.append(f"the {len(ids)} likeliest of {len(result.states):,} states")
    if len(edges) > MOST_EDGES:
        edges = sorted(edges, key=lambda edge: -edge[2])[:MOST_EDGES]
        notes.append(f"the {MOST_EDGES} largest transitions")
    graph = new_graph(result.name, " · ".join(notes))
    for name, node_id in ids.items():
        state = result.states[name]
        fill = next(fill for below, fill in FILLS if (state.probability or 0) < below)
        lines = (
            f"<b>{text(name)}</b>",
            share(state.probability).text if state.kind != "transient" else "transient",
        )
        graph.node(
            node_id,
            label=label(*lines, colour="white" if fill == FILLS[-1][1] else INK),
            fillcolor=fill,
            peripheries="2" if state.kind == "absorbing" else "1",
            margin="0.04",
        )
    for tail, head, weight in edges:
        graph.edge(
            ids[tail],
            ids[head],
            label=label(result._units.show(weight, "rate") if chain.continuous else number(weight)),
        )
    return str(graph.source)
