"""M/M/m whose waiting jobs give up after a time of any distribution."""

from __future__ import annotations

from qnet.analysis.stations.base import Solution, n
from qnet.formulas.any_patience import AnyPatience
from qnet.formulas.laws import Counts, Law
from qnet.formulas.shapes import shape_of
from qnet.model.distribution import exponential
from qnet.model.traffic import Queue


class MMmG(Solution):
    """M/M/m+G, first come first served, by the formulas of Baccelli and Hebuterne."""

    method = "M/M/m+G"

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        station = queue.station
        patience = shape_of(station.patience_shape or exponential(station.patience or 0.0))
        self.solved = solved = AnyPatience(queue.rate, int(station.servers), queue.service.rate, patience)
        self.throughput, self.loss_probability = queue.rate * solved.served_chance, solved.loss_probability
        self.utilization = min(self.throughput / solved.top_rate, 1.0)
        self.queue_length = queue.rate * solved.wait
        self.jobs = self.queue_length + self.throughput * queue.service.mean
        self.wait_probability = solved.busy_chance * min(patience.tail(0.0), 1.0)
        self.empty_probability = solved.counts().exactly(0)

    def served_wait(self) -> float:
        return self.solved.served_wait

    def waiting_law(self) -> Law:
        return self.solved.waiting_law()

    def response_law(self) -> Law:
        return self.solved.response_law()

    def counts(self) -> Counts:
        return self.solved.counts()

    def service_level(self, within: float) -> float:
        return self.solved.started(within)

    def working(self) -> list[str]:
        solved = self.solved
        return [
            "With G(x) the chance of giving up within x, and H(x) the integral of 1 − G, the wait V of a job that "
            f"never gives up has a density in proportion to exp(λH(x) − mx/S) = exp({n(solved.rate)}·H(x) − "
            f"{n(solved.top_rate)}x), whose integral is J",
            f"Erlang B with m − 1 servers: B = {n(solved.erlang_b)}; "
            f"P(V > 0) = λJB/(1 + λJB) = {n(solved.busy_chance)}",
            f"P(loss) = E[G(V)] = {n(self.loss_probability)}; X = λ(1 − P(loss)) = {n(self.throughput)}",
            f"Lq = λ·E[H(V)] = {n(self.queue_length)}; L = Lq + XS = {n(self.jobs)}",
            "P(W > t) = (1 − G(t))·P(V > t)",
        ]
