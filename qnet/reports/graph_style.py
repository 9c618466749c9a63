"""The look that network and chain diagrams share."""

from __future__ import annotations

import html
import textwrap

import graphviz

from qnet.model.text import printable

MOST_NODES = 60
MOST_EDGES = 200
FONT = "Helvetica,Arial,DejaVu Sans,sans-serif"
INK, GREY, ALERT = "#1f2933", "#616e7c", "#b3400b"
CALL, OVERFLOW = "#6a3d9a", "#0b7a5c"

# ColorBrewer's Blues, which darken in step for every kind of colour vision: (below this share, fill).
FILLS = ((0.5, "#eff3ff"), (0.7, "#bdd7e7"), (0.85, "#6baed6"), (1.01, "#08519c"))


def text(user_text: str) -> str:
    """A user's text inside an HTML-like label, where Graphviz would still act on a backslash."""
    lines = textwrap.wrap(printable(user_text), 32, max_lines=6, break_on_hyphens=False) or [" "]
    return "<br/>".join(html.escape(line).replace("\\", "&#92;&#92;").replace("]", "&#93;") for line in lines)


def label(*lines: str, colour: str = INK) -> str:
    cells = (
        line if line.startswith("<table") else f'<font color="{colour}">{line}</font>'
        for line in lines
        if line
    )
    rows = "".join(f"<tr><td>{cell}</td></tr>" for cell in cells)
    return f'<<table border="0" cellspacing="0" cellpadding="1">{rows}</table>>'


def new_graph(title: str, footnote: str) -> graphviz.Digraph:
    heading = label(f'<font point-size="15"><b>{text(title).replace("<br/>", " ")}</b></font>', footnote, " ")
    graph = graphviz.Digraph("qnet")
    graph.attr(
        rankdir="LR", fontname=FONT, fontsize="10", label=heading, labelloc="t", pad="0.25", nodesep="0.4"
    )
    graph.attr("node", fontname=FONT, fontsize="11", color=GREY, style="filled")
    graph.attr("edge", fontname=FONT, fontsize="10", color=GREY, fontcolor=INK, arrowsize="0.8")
    return graph
