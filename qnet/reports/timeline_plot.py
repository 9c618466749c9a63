"""A timeline's load, servers, backlog and waits, one above another against time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from qnet.model.figures import Ask, Metric
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.sections import Backlog, Course
from qnet.model.text import clock_time
from qnet.reports.period_columns import Column, Subject, metric_columns, server_columns, subject_of
from qnet.reports.plots import COLOURS, GREY, LIMIT, label, plot, scaled
from qnet.reports.timeline_focus import leading_node, loads, misses, networks_of
from qnet.reports.timeline_times import DAY, TimeScale, time_scale
from qnet.solving.verdicts import Verdict, judge

_MOST_FURTHER_PANELS = 3
_MOST_NODES = 3
# The steps between ticks on a clock, in seconds.
_CLOCK_STEPS = (1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_MOST_TICKS = 9
# A limit this many times the greatest value would flatten the curve, and is left out.
_FAR = 5.0
_LEGEND: dict[str, Any] = {"fontsize": 8, "loc": "upper left", "bbox_to_anchor": (1.0, 1.0)}


class _Panel(NamedTuple):
    """Figures of one dimension that share an axis."""

    title: str
    columns: Sequence[Column]


def timeline_plot(
    model: Model, result: Result, kind: str, metrics: Sequence[Metric] = (), title: str = ""
) -> bytes:
    """Below those come the figures of expectations, with their limits, and of ``metrics``."""
    networks, node, scale = networks_of(model), leading_node(result), time_scale(result, model)
    verdicts = judge(model._expectations, result)
    inputs = [_Panel(load.name, [Column(*load)]) for load in loads(result, networks)]
    if servers := _servers(result, networks, node):
        inputs.append(_Panel("Servers", servers))
    outcomes = list(_outcomes(result, node, metrics, verdicts))
    count = len(inputs) + 1 + len(outcomes)
    factor = result._units.convert(1.0, "time", scale.unit) if scale.unit else 1.0
    with plot(title, count, size=(8.5, 0.9 + 1.4 * count)) as drawn:
        backlog_axes = drawn.axes[len(inputs)]
        others = [axes for axes in drawn.axes if axes is not backlog_axes]
        for axes, panel in zip(others, (*inputs, *outcomes), strict=True):
            _draw_panel(axes, panel, result, verdicts, factor)
        _draw_backlog(backlog_axes, result, scale, factor)
        for axes in drawn.axes:
            _draw_time_axis(axes, scale, factor, is_labelled=axes is drawn.axes[-1])
        drawn.figure.align_ylabels()
        return drawn.saved(kind)


def _column(result: Result, name: str, block: str, figure: str, dimension: Any) -> Column:
    blocks = (one.system if block == "system" else one.nodes[block] for one in result.periods)
    return Column(
        name, dimension, [one._read(Ask(figure)) for one in blocks], Subject(None, block, Ask(figure))
    )


def _servers(result: Result, networks: Sequence[Network], node: str) -> list[Column]:
    """With the offered traffic, which passes the servers in an overload, unless they also wait for calls."""
    own = node if len(result.nodes) > 1 else "servers"
    columns = [
        one._replace(name=own) if one.name == "Servers" else one
        for one in reversed(list(server_columns(networks, node)))
    ]
    calls = any(work.node_of(caller) == node for work in networks[0].workloads for caller in work.calls or ())
    traffic = _column(
        result, "work offered" + (f" to {node}" if own == node else ""), node, "traffic", "number"
    )
    return [*columns, traffic] if columns and not calls and _has_values(traffic) else columns


def _has_values(column: Column) -> bool:
    return any(reading.number for reading in column.readings)


def _outcomes(
    result: Result, node: str, metrics: Sequence[Metric], verdicts: Sequence[Verdict]
) -> Iterator[_Panel]:
    is_alone = len(result.nodes) == 1
    times = [_column(result, "mean wait" if is_alone else f"wait at {node}", node, "waiting_time", "time")]
    if not is_alone or not _has_values(times[0]):
        times.append(_column(result, "mean response", "system", "response_time", "time"))
    further: dict[Ask, list[Column]] = {}
    lost = _column(result, "Lost", node if is_alone else "system", "loss_probability", "probability")
    seen = {one.subject for one in times}
    for column in (*metric_columns(result, metrics, verdicts, False), *filter(_has_values, [lost])):
        if column.subject is None or column.subject in seen or column.dimension == "name":
            continue
        seen.add(column.subject)
        if column.dimension == "time":
            times.append(column)
        else:
            own = lost if column.subject == lost.subject else column
            further.setdefault(column.subject.ask, []).append(own)
    yield _Panel("Wait" if len(times) == 1 else "Wait, response", times[: len(COLOURS)])
    for ask, columns in list(further.items())[:_MOST_FURTHER_PANELS]:
        yield _Panel(columns[0].name if len(columns) == 1 else ask.key, columns[: len(COLOURS)])


def _draw_panel(axes: Any, panel: _Panel, result: Result, verdicts: Sequence[Verdict], factor: float) -> None:
    """Each figure is level through its period, in a band if it has a range."""
    units, dimension = result._units, panel.columns[0].dimension
    known = [one.number for column in panel.columns for one in column.readings if one.number is not None]
    top = max(known, default=0.0)
    text, scale = scaled(panel.title, dimension, [top] if top else [], units, units.rate or "")
    edges = [factor * time for time in (0.0, *(period.end for period in result.periods))]
    missed: set[str | None] = set()
    for colour, column in zip(COLOURS, panel.columns, strict=False):
        values = [math.nan if one.number is None else one.number * scale for one in column.readings]
        axes.stairs(values, edges, baseline=None, color=colour, linewidth=1.6, label=label(column.name, 28))
        if any(widths := [(one.ci or 0.0) * scale for one in column.readings]):
            lows = [max(value - width, 0.0) for value, width in zip(values, widths, strict=True)]
            highs = [value + width for value, width in zip(values, widths, strict=True)]
            axes.fill_between(
                edges,
                [*lows, lows[-1]],
                [*highs, highs[-1]],
                step="post",
                color=colour,
                alpha=0.2,
                linewidth=0,
            )
        own = [one for one in verdicts if subject_of(one.expectation.metric, one.metric) == column.subject]
        for expectation in dict.fromkeys(one.expectation for one in own):
            if not isinstance(wanted := expectation.wanted, str) and wanted <= _FAR * (top or wanted):
                style = {"color": LIMIT if len(panel.columns) == 1 else colour, "linestyle": ":"}
                axes.axhline(wanted * scale, label=label(f"wanted {expectation.limit}", 20), **style)
        missed |= {one.period for one in misses(own)}
    for period in (period for period in result.periods if period.name in missed):
        axes.axvspan(factor * period.start, factor * period.end, color=LIMIT, alpha=0.08, linewidth=0)
    axes.set(ylabel="\n".join(label(line, 18) for line in text.replace(" (", "\n(").splitlines()))
    # A share that stays high, as a service level does, would be a flat line on an axis from 0.
    if not (dimension == "probability" and min(known, default=0.0) > 0.5):
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1] if top else None)
    if len(axes.get_legend_handles_labels()[1]) > 1:
        axes.legend(**_LEGEND)


def _draw_backlog(axes: Any, result: Result, scale: TimeScale, factor: float) -> None:
    axes.set(ylabel="Backlog\n(jobs waiting)")
    if (course := result._section(Course)) is None:
        return
    times = [factor * time for time in course.times]
    axes.plot(times, course.backlog, color=COLOURS[0], linewidth=1.6, label="in all")
    if any(course.half_widths):
        pairs = [
            (mean, width if width < math.inf else 0.0)
            for mean, width in zip(course.backlog, course.half_widths, strict=True)
        ]
        lows, highs = (
            [max(mean - width, 0.0) for mean, width in pairs],
            [mean + width for mean, width in pairs],
        )
        axes.fill_between(times, lows, highs, color=COLOURS[0], alpha=0.2, linewidth=0)
    peaks = {name: max(own) for name, own in course.by_node.items() if max(own) > 0.05 * max(course.backlog)}
    longest = sorted(peaks, key=lambda name: -peaks[name])[:_MOST_NODES]
    for colour, name in zip(COLOURS[1:], longest if len(longest) > 1 else (), strict=False):
        axes.plot(times, course.by_node[name], color=colour, linewidth=1, label=label(name, 20))
    if len(longest) <= 1:
        axes.lines[0].set_label("_only")
    if (backlog := result._section(Backlog)) and backlog.peak:
        peak = f"peak at {scale.moment(backlog.peak_time)}"
        axes.plot(
            factor * backlog.peak_time,
            backlog.peak,
            "o",
            color=LIMIT,
            markersize=4,
            clip_on=False,
            label=label(peak, 20),
        )
        if backlog.outcome == "clears" and backlog.clears_at is not None:
            clears = label(f"clears at {scale.moment(backlog.clears_at)}", 20)
            axes.axvline(factor * backlog.clears_at, color=GREY, linestyle="--", linewidth=1, label=clears)
        elif backlog.outcome == "never":
            axes.plot([], [], " ", label="never clears")
    axes.set_ylim(0, None)
    if axes.get_legend_handles_labels()[1]:
        axes.legend(**_LEGEND)


def _draw_time_axis(axes: Any, scale: TimeScale, factor: float, is_labelled: bool) -> None:
    text = f"Time ({scale.unit.replace('us', 'µs')})" if scale.unit else "Time"
    if scale.clock is not None:
        first, last = scale.seconds(0.0), scale.seconds(scale.length)
        least = (last - first) / _MOST_TICKS
        step = next((one for one in _CLOCK_STEPS if one >= least), DAY * math.ceil(least / DAY))
        ticks = [
            step * at for at in range(math.ceil(first / step - 1e-9), math.floor(last / step + 1e-9) + 1)
        ]
        names = [clock_time(tick, step < 60) for tick in ticks]
        if last - first > DAY:
            names = [f"{name}\nday {tick // DAY + 1:.0f}" for name, tick in zip(names, ticks, strict=True)]
        axes.set_xticks([(tick - first) / (last - first) * scale.length * factor for tick in ticks], names)
        text = "Time of day"
    axes.set(xlim=(0, factor * scale.length), xlabel=text if is_labelled else "")
    axes.tick_params(labelbottom=is_labelled)
