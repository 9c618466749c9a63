"""``qnet observe --against``: a log, read in a model's terms and compared with it, by period if it has a timeline."""

from __future__ import annotations

from qnet.measurement.by_period import ByPeriod
from qnet.measurement.observing import Observation
from qnet.measurement.period_grid import Grid, Overlay, timeline_grid
from qnet.measurement.period_validation import servers_of, validate_periods
from qnet.measurement.services import interpreted
from qnet.measurement.steps import Steps
from qnet.measurement.validating import Validation, validate
from qnet.model.model import Model
from qnet.model.result import Result


def held_against(
    model: Model,
    predicted: Result,
    seen: Observation,
    measured: Result,
    tolerance: float,
    has_nodes: bool,
    grid: Grid | None = None,
) -> tuple[Result, Validation]:
    """What was measured, and how the model's predictions bear up.

    The Result has the periods of ``grid``, or else the model's. The comparison is always by the model's.
    """
    measured, requests, hidden = interpreted(model, predicted, seen, measured, has_nodes)
    overlay, servers = Overlay(seen), dict[str, Steps]()
    if model._timeline is None:
        result, validation = measured, validate(predicted, measured, tolerance, has_nodes, hidden)
    else:
        own = timeline_grid(overlay, model._timeline)
        servers = servers_of(model._timeline, own)
        cut = ByPeriod(seen, overlay, own, requests, servers)
        validation = validate_periods(predicted, measured, cut, tolerance, has_nodes, hidden)
        result = cut.result(measured) if grid is None else measured
    if grid is not None:
        result = ByPeriod(seen, overlay, grid, requests, servers).result(measured)
    return result, validation
