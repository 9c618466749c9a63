"""A sweep as curves: a panel for each metric, and a curve for each value of the further variables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from qnet.model.figures import Metric
from qnet.planning.parameters import Parameter
from qnet.planning.sweeping import Row, Sweep
from qnet.reports.plots import COLOURS, GREY, LIMIT, label, make_logarithmic, plot, scaled

MOST_PANELS = 4
MOST_CURVES = 21
_LINES = ("-", "--", ":")


def sweep_plot(
    sweep: Sweep, kind: str, saturation: Mapping[tuple[Any, ...], float], log_x: bool, log_y: bool
) -> bytes:
    """``saturation`` has, for each curve that meets it, the value of the first variable at which it does."""
    panels: dict[Metric, list[str]] = {}
    for name, metric in sweep.columns.items():
        if metric.dimension != "name":
            panels.setdefault(metric, []).append(name)
    chosen = list(panels.items())[:MOST_PANELS]
    with plot(sweep.model.name, max(len(chosen), 1), size=(7.5, 1.7 + 2.7 * max(len(chosen), 1))) as drawn:
        for axes in drawn.axes[1:]:
            axes.sharex(drawn.axes[0])
        for axes, (metric, names) in zip(drawn.axes, chosen, strict=False):
            _Panel(axes, sweep, log_x, log_y).draw(metric, names, saturation)
        return drawn.saved(kind)


class _Panel:
    def __init__(self, axes: Any, sweep: Sweep, log_x: bool, log_y: bool) -> None:
        self.axes, self.sweep, self.units, self.log_y = axes, sweep, sweep.model._units, log_y
        self.across, self.others = sweep.axes()
        values = [row[self.across] for row in sweep.rows]
        self.parameter = next(
            (parameter for parameter in sweep.cases.parameters if parameter.name == self.across), None
        )
        self.is_numeric = self.parameter is not None and not any(isinstance(value, str) for value in values)
        self.log_x = log_x and self.is_numeric
        self.places = {value: index for index, value in enumerate(dict.fromkeys(values))}
        text, self.x_factor = label(self.across), 1.0
        if self.parameter is not None and self.is_numeric:
            text, self.x_factor = scaled(
                self.across, self.parameter.dimension, values, self.units, self.parameter.shown, log_x
            )
        axes.set_xlabel(text)

    def _x(self, row: Row) -> float:
        return float(row[self.across] * self.x_factor if self.is_numeric else self.places[row[self.across]])

    def _name(self, key: Sequence[Any], figure: str) -> str:
        pairs: list[tuple[Parameter, Any]] = list(zip(self.others, key, strict=True))
        return ", ".join(
            [
                *([figure] if figure else []),
                *(f"{parameter.name} = {parameter.show(value, self.units)}" for parameter, value in pairs),
            ]
        )

    def draw(self, metric: Metric, names: Sequence[str], saturation: Mapping[tuple[Any, ...], float]) -> None:
        axes, rows = self.axes, self.sweep.rows
        values = [row[name] for row in rows for name in names if row[name] is not None]
        labels = {
            "approximate" if name in rough else "simulated"
            for row, rough in zip(rows, self.sweep.approximate, strict=True)
            for name in names
            if name in rough or row.get(f"{name}_ci") is not None
        }
        text, factor = scaled(metric.text, metric.dimension, values, self.units, is_log=self.log_y)
        axes.set_ylabel(text + "".join(f"\n{one}" for one in sorted(map(str, labels))))
        curves = [(key, name, part) for key, part in self.sweep.curves().items() for name in names]
        fragile = []
        for index, (key, name, part) in enumerate(curves[:MOST_CURVES]):
            colour, part = COLOURS[index % len(COLOURS)], sorted(part, key=self._x)
            xs = [self._x(row) for row in part]
            ys = [
                math.nan if row[name] is None or (self.log_y and row[name] <= 0) else row[name] * factor
                for row in part
            ]
            style = {
                "linestyle": _LINES[index // len(COLOURS)],
                "marker": "o" if len(part) <= 30 else "",
                "markersize": 3.5,
            }
            axes.plot(
                xs, ys, color=colour, label=label(self._name(key, name if len(names) > 1 else "")), **style
            )
            fragile += [
                (x, y)
                for x, y, row in zip(xs, ys, part, strict=True)
                if row["stable"] and row.get("metastable")
            ]
            if any(widths := [(row.get(f"{name}_ci") or 0) * factor for row in part]):
                axes.errorbar(xs, ys, widths, fmt="none", color=colour, linewidth=1)
            if key in saturation and name == names[0]:
                axes.axvline(
                    saturation[key] * self.x_factor,
                    color=colour if len(saturation) > 1 else GREY,
                    linestyle=":",
                )
        if fragile:
            axes.plot(
                *zip(*fragile, strict=True),
                "o",
                color=LIMIT,
                fillstyle="none",
                markersize=9,
                label="metastable",
            )
        if saturation:
            where = (
                self.parameter
                and len(saturation) == 1
                and self.parameter.show(next(iter(saturation.values())), self.units)
            )
            axes.plot(
                [], [], color=GREY, linestyle=":", label=f"saturation at {where}" if where else "saturation"
            )
        limits = self._limits(metric, names, factor)
        self._frame(
            [value * factor for value in values],
            limits,
            bool(saturation) and metric.dimension != "probability",
        )
        if any(text.strip() for text in axes.get_legend_handles_labels()[1]):
            more = f"the first {MOST_CURVES} of {len(curves)} curves" if len(curves) > MOST_CURVES else None
            axes.legend(
                fontsize=9,
                title=more,
                **({"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(curves) > 3 else {}),
            )

    def _limits(self, metric: Metric, names: Sequence[str], factor: float) -> list[float]:
        limits = {}
        for one in self.sweep.model._expectations:
            is_same = (one.metric.ask, one.metric.workload) == (metric.ask, metric.workload)
            covers = one.metric.subject == metric.subject or (
                one.metric.subject == "all" and metric.subject != "system"
            )
            if is_same and covers and not one.fault and not isinstance(one.wanted, str):
                limits[one.wanted * factor] = one.limit
        for value, text in limits.items():
            self.axes.axhline(value, color=LIMIT, linestyle="--", linewidth=1, label=label(f"expect {text}"))
        return list(limits)

    def _frame(self, values: Sequence[float], limits: Sequence[float], runs_away: bool) -> None:
        from matplotlib.ticker import MaxNLocator

        axes, ordered = self.axes, sorted(values)
        if self.log_x:
            make_logarithmic(axes, "x")
        elif not self.is_numeric:
            shown = list(self.places.items())[:: math.ceil(len(self.places) / 9)]
            axes.set_xticks([place for _, place in shown], [label(str(value), 14) for value, _ in shown])
        elif self.parameter is not None and self.parameter.is_whole:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if self.log_y and ordered and ordered[-1] > 0:
            make_logarithmic(axes, "y")
            # A loss of 1e-80 would squeeze the part that anyone plans with.
            floor = min([ordered[-1] * 1e-6, *(limit / 1000 for limit in limits if limit > 0)])
            if min(value for value in ordered if value > 0) < floor:
                axes.set_ylim(floor, 2 * ordered[-1])
        elif ordered and ordered[0] >= 0:
            # So would the last steps before saturation.
            roof = max([10 * ordered[len(ordered) // 2], *(2 * limit for limit in limits)])
            axes.set_ylim(0, roof if runs_away and 0 < roof < ordered[-1] else None)
