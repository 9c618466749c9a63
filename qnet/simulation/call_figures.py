"""The simulated figures of each call."""

from __future__ import annotations

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.calls import Call
from qnet.model.sections import CallFigures, Calls
from qnet.results.demands import Demands
from qnet.simulation.estimates import Estimate, ratio, share
from qnet.simulation.layout import Layout
from qnet.simulation.readings import half_width
from qnet.simulation.sample import Sample


def call_figures(sample: Sample, layout: Layout) -> Calls:
    """What became of each call, and where the requests from outside spent their own visits."""
    tallies, rows, direct = sample.tallies, list[CallFigures](), {}
    for number, work in enumerate(layout.network.workloads):
        ended = tallies.works["done"][:, number] + tallies.works["lost"][:, number]
        for name in work.service:
            own = tallies.operations[:, layout.operation_index[work.name, name]]
            if time := ratio(own["direct"], ended).value:
                direct[work.name, name] = time
            visits = own["done"] + own["gave_up"] + own["failed"]
            for step, calls in enumerate(work.steps(name)):
                for position, call in enumerate(calls.calls):
                    found = _estimates(
                        sample, sample.demands[work.name], call, tallies.calls[:, len(rows)], visits
                    )
                    values = {key: one.value or 0.0 for key, one in found.items()}
                    widths = {key: half_width(one) or 0.0 for key, one in found.items()}
                    rows.append(
                        CallFigures(work.name, name, step, position, call.target, **values, ci=widths)
                    )
    return Calls(rows, direct)


def _estimates(
    sample: Sample, demands: Demands, call: Call, sums: Array, visits: Array
) -> dict[str, Estimate]:
    def chance(hits: str, trials: str, is_possible: bool) -> Estimate:
        count = float(sums[trials].sum())
        return share(sums[hits], sums[trials], count, sample.clumping) if is_possible else Estimate(0.0)

    return {
        "attempt_rate": sample.rate(sums["attempts"]),
        "timeout_probability": chance("timeouts", "attempts", call.timeout < np.inf),
        "failure_probability": chance("failed", "ended", demands.can_fail(call)),
        "time": ratio(sums["time"], visits),
        "backoff": ratio(sums["paused"], visits),
    }
