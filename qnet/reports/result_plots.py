"""The plots of the HTML report."""

from __future__ import annotations

from qnet.model.blocks import TimedBlock
from qnet.model.figures import Ask
from qnet.model.result import Result
from qnet.model.units import Units
from qnet.planning.load_curve import Curve
from qnet.reports.plots import COLOURS, GREY, LIMIT, label, make_logarithmic, plot, scaled

_SIZE = (4.8, 3.3)
_PERCENTILES = (1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 85, 90, 93, 95, 97, 98, 99, 99.5, 99.8, 99.9)


def load_plot(curve: Curve, units: Units) -> bytes:
    loads, systems = [load for load, _ in curve.points], [system for _, system in curve.points]
    means = [system.response_time or 0.0 for system in systems]
    with plot("", size=_SIZE) as drawn:
        (axes,) = drawn.axes
        x_text, x_factor = scaled(
            "Users" if curve.is_users else "Arrivals",
            "number" if curve.is_users else "rate",
            loads,
            units,
            units.rate or "",
        )
        y_text, y_factor = scaled("Response time", "time", means, units)
        xs = [load * x_factor for load in loads]
        tails = [system.response_time_p95 for system in systems]
        if None not in tails:
            rough = any(system.percentile_accuracy != "exact" for system in systems)
            axes.plot(
                xs,
                [(tail or 0) * y_factor for tail in tails],
                color=COLOURS[1],
                label="p95" + (" (approximate)" if rough else ""),
            )
        rough = any(system.accuracy != "exact" for system in systems)
        axes.plot(
            xs,
            [mean * y_factor for mean in means],
            color=COLOURS[0],
            label="mean" + (" (approximate)" if rough else ""),
        )
        axes.axvline(curve.now * x_factor, color=GREY, linewidth=1, label="now")
        roof = None
        if curve.limit:
            axes.axvline(curve.limit * x_factor, color=LIMIT, linestyle=":", label="saturation")
            shown = [
                index for index, load in enumerate(loads) if load <= max(0.9 * curve.limit, curve.now)
            ] or [0]
            roof = 1.25 * y_factor * max(tails[shown[-1]] or 0, means[shown[-1]])
        axes.set(xlabel=x_text, ylabel=y_text, xlim=(0, None), ylim=(0, roof))
        axes.legend(fontsize=9, loc="upper left")
        return drawn.saved("svg")


def latency_plot(result: Result) -> bytes | None:
    """The share of jobs slower than each time, which shows the tail that objectives are about."""
    blocks: dict[str, TimedBlock] = {
        name: work.system for name, work in list(result.classes.items())[:6]
    } or {"all jobs": result.system}
    curves = {
        name: [
            (time, 100 - p) for p in _PERCENTILES if (time := block.response_time_percentile(p)) is not None
        ]
        for name, block in blocks.items()
    }
    if not any(curves.values()):
        return None
    with plot("", size=_SIZE) as drawn:
        (axes,) = drawn.axes
        times = [time for curve in curves.values() for time, _ in curve]
        text, factor = scaled("Response time", "time", times, result._units)
        for colour, (name, curve) in zip(COLOURS, curves.items(), strict=False):
            accuracy = blocks[name].percentile_accuracy
            shown = label(name + (f" ({accuracy})" if accuracy != "exact" else ""))
            axes.plot(
                [time * factor for time, _ in curve], [share for _, share in curve], color=colour, label=shown
            )
            widths = [
                blocks[name]._read(Ask("response_time_p", (100 - share,))).ci or 0.0 for _, share in curve
            ]
            ends = (
                [
                    max(time + side * width, 0.0) * factor
                    for (time, _), width in zip(curve, widths, strict=True)
                ]
                for side in (-1, 1)
            )
            axes.fill_betweenx([share for _, share in curve], *ends, color=colour, alpha=0.2, linewidth=0)
        make_logarithmic(axes, "y")
        axes.set_yticks([100, 50, 10, 5, 1, 0.1], ["100%", "50%", "10%", "5%", "1%", "0.1%"])
        axes.set(xlabel=text, ylabel="Jobs that take longer", xlim=(0, None))
        axes.legend(fontsize=9)
        return drawn.saved("svg")
