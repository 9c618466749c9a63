"""The report of ``qnet fit``, and its plot."""

from __future__ import annotations

import numpy as np

from qnet.formulas.shapes import shape_of
from qnet.measurement.fitting import Fitted
from qnet.model.distribution import exponential
from qnet.model.text import listed
from qnet.model.units import number, percent
from qnet.reports.page import (
    Cell,
    Facts,
    Heading,
    Lines,
    Paragraph,
    Part,
    Table,
    Text,
    Title,
    account_parts,
    section,
)
from qnet.reports.plots import COLOURS, GREY, plot, scaled


def _p(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {number(value, 2)}"


def fit_page(fitted: Fitted) -> list[Part]:
    units, noun = fitted.units, "gaps" if fitted.is_gaps else "times"
    variance = (
        fitted.variance
        if units.time is None
        else units.convert(1.0, "time", units.best(fitted.mean, "time")) ** 2 * fitted.variance
    )
    squared = "" if units.time is None else f" {units.best(fitted.mean, 'time').replace('us', 'µs')}²"
    facts: list[tuple[str, Text]] = [
        (noun.capitalize(), f"{fitted.count:,}"),
        (
            "Mean",
            units.show(fitted.mean, "time", 4)
            + (f", or {units.show(1 / fitted.mean, 'rate', 4)}" if fitted.is_gaps else ""),
        ),
        ("Variance", f"{number(variance)}{squared}; scv {number(fitted.scv)}"),
        (
            "Percentiles",
            ", ".join(f"{name} {units.show(time, 'time')}" for name, time in fitted.percentiles().items()),
        ),
    ]
    verdict = f"The best fit is {fitted.best_name}: Kendall letter {fitted.best.letter}."
    if fitted.offers_samples:
        verdict = "No family keeps the mean and the spread and fits closely: use the samples."
    elif fitted.is_blurred:
        verdict = (
            f"The clock is too coarse to show the gaps' shape; their spread suits {fitted.best_name} gaps."
        )
    where = "as a node's arrivals" if fitted.is_gaps else "in a node"
    return [
        Title(fitted.name),
        *account_parts([fitted.origin.account]),
        Paragraph(Cell(verdict, "good")),
        Facts(facts),
        *_tests(fitted, noun),
        *_ranking(fitted),
        Heading(f"To paste {where}"),
        Lines([fitted.snippet], is_code=True),
        *section("Caveats", list(fitted.warnings())),
    ]


def _tests(fitted: Fitted, noun: str) -> list[Part]:
    rows: list[tuple[str, Text]] = [
        (
            "Kolmogorov-Smirnov",
            f"D = {number(fitted.ks.statistic)}, {_p(fitted.ks.p_value)}, allowing for the estimated mean",
        )
    ]
    if fitted.chi_square is not None:
        test, freedom = fitted.chi_square
        rows.append(
            ("Chi-square", f"{number(test.statistic)} on {freedom} degrees of freedom, {_p(test.p_value)}")
        )
    answer = "They may be" if fitted.is_exponential else "No"
    parts: list[Part] = [Heading(f"Are the {noun} exponential? {answer}, at the 5% level"), Facts(rows)]
    if fitted.is_exponential is None:
        parts = [Paragraph(f"Are the {noun} exponential? Cannot tell; the caveats say why.")]
    if fitted.is_gaps and fitted.is_coarse and not fitted.failed:
        parts = [Paragraph("Are the arrivals Poisson? Cannot tell: their clock is too coarse.")]
    elif fitted.arrivals:
        next_gap, counts, rate = fitted.arrivals.values()
        answer = f"No: they fail on {listed(fitted.failed)}" if fitted.failed else "They may be"
        rows = [
            (
                "Independence",
                f"a gap and the next have correlation {next_gap.statistic:.2f}, {_p(next_gap.p_value)}",
            ),
            (
                "Dispersion",
                f"counts have variance/mean {number(counts.statistic)} (Poisson: 1), {_p(counts.p_value)}",
            ),
            (
                "Drift",
                f"the busiest stretch is {percent(rate.statistic - 1, 2)} above the mean rate, {_p(rate.p_value)}",
            ),
        ]
        parts += [Heading(f"Are the arrivals Poisson? {answer}"), Facts(rows)]
    return parts


def _ranking(fitted: Fitted) -> list[Part]:
    rows: list[list[Text]] = [
        [
            fit.name,
            number(fit.distribution.scv),
            percent(misfit, 2),
            f"{fit.bic - fitted.fits[0].bic:,.1f}",
        ]
        for fit, misfit in zip(fitted.fits, fitted.misfits, strict=True)
    ]
    return (
        [
            Heading("Families, likeliest first, each at the samples' mean"),
            Table(["Distribution", "scv", "Misfit", "BIC above the best"], rows),
        ]
        if rows
        else []
    )


def fit_plot(fitted: Fitted, kind: str) -> bytes:
    times = fitted.times
    text, factor = scaled("Gap" if fitted.is_gaps else "Time", "time", [fitted.mean], fitted.units)
    shares = (np.arange(min(len(times), 400)) + 0.5) / min(len(times), 400)
    measured, top = np.quantile(times, shares) * factor, float(np.quantile(times, 0.995) or times[-1]) * 1.05
    fits = {fitted.best_name: shape_of(fitted.best), "exponential": shape_of(exponential(fitted.mean))}
    with plot(fitted.name, 1, 3, (11.5, 3.9)) as drawn:
        histogram, cumulative, quantiles = drawn.axes
        step = top / np.clip(round(len(times) ** 0.5), 8, 50)
        step = fitted.tick * max(round(step / fitted.tick), 1) if fitted.tick else step
        edges, grid = np.arange(0, top + step, step), np.linspace(0, top, 300)
        counts = np.histogram(times, edges - 1e-6 * step)[0]
        histogram.stairs(counts, edges * factor, fill=True, color="#cbd2d9", label="measured")
        cumulative.step(measured, 100 * shares, where="post", color=GREY, linewidth=2.5, alpha=0.6)
        quantiles.axline((0, 0), slope=1, color=GREY, linewidth=1)
        for colour, (name, shape) in zip(COLOURS, fits.items(), strict=False):
            expected = -np.diff(shape.tails(edges)) * len(times)
            histogram.plot((edges[1:] - step / 2) * factor, expected, color=colour, label=name)
            cumulative.plot(grid * factor, 100 * (1 - shape.tails(grid)), color=colour, linewidth=1.2)
            quantiles.plot(shape.quantiles(shares) * factor, measured, ".", color=colour, markersize=4)
        histogram.set(title="Histogram", xlabel=text, ylabel="Samples")
        histogram.legend()
        cumulative.set(
            title="Cumulative distribution",
            xlabel=text,
            ylabel="Share up to this time (%)",
            xlim=(0, top * factor),
        )
        quantiles.set(title="Q-Q plot", xlabel=f"Fitted: {text.lower()}", ylabel=f"Measured: {text.lower()}")
        return drawn.saved(kind)
