"""Where a job goes next: by its routing, by its visits, or by the overflow of the node that turned it away."""

from __future__ import annotations

from qnet.formulas.arrays import Array
from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.kernel.sampling import choose
from qnet.simulation.kernel.streams import routing_uniform
from qnet.simulation.records import NOBODY, Record, State


@inlined
def moves_on(state: State, job: Record) -> bool:
    """Set ``job.operation`` to the job's next operation. Returns False if it has none, and so is finished."""
    operation, work = state.operations[job.operation], state.works[job.work]
    if work.rounds:
        job.operation = _next_in_rounds(state.operations, work, job)
    else:
        route = choose(state.choices, operation.first_route, operation.end_route, routing_uniform(operation))
        job.operation = state.choices[route].target
    return bool(job.operation != NOBODY)


@compiled
def _next_in_rounds(operations: Array, work: Record, job: Record) -> int:
    """The next operation, or NOBODY, of a job whose class gives visit counts in place of routing.

    The job passes over its class's operations in rounds, counted in ``job.round``. With 2.3 visits, a node is
    in the first two rounds, and in the third with probability 0.3.
    """
    operation: int = job.operation
    while True:
        operation += 1
        if operation >= work.end_operation:
            operation = work.first_operation
            job.round += 1
            if job.round >= work.rounds:
                return NOBODY
        chance = operations[operation].visits - job.round
        if chance >= 1 or (chance > 0 and routing_uniform(operations[operation]) < chance):
            return operation


@compiled
def overflows(state: State, job: Record) -> bool:
    """Whether a job that is about to end goes on elsewhere, having been refused or given up. It is then to arrive."""
    if job.fate != records.REFUSED and job.fate != records.GAVE_UP:
        return False
    operation = state.operations[job.operation]
    if operation.end_overflow == operation.first_overflow:
        return False
    row = choose(state.choices, operation.first_overflow, operation.end_overflow, routing_uniform(operation))
    if state.choices[row].target == NOBODY:
        return False
    job.operation, job.has_overflowed = state.choices[row].target, True
    job.phase, job.fate = records.ARRIVING, records.ALIVE
    return True
