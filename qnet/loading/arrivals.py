"""The ``arrivals`` of a model or class, to streams."""

from __future__ import annotations

import contextlib
import math

from qnet.loading.distributions import ShapeHint, read_duration, read_spread, shaped
from qnet.loading.outlined_times import whole_chance
from qnet.loading.reader import Reader, Skip
from qnet.loading.schema import Arrivals, OneStream, Streams, StreamSpec
from qnet.loading.targets import Targets
from qnet.loading.tree import Path
from qnet.model import limits
from qnet.model.network import Stream
from qnet.model.text import quoted
from qnet.model.timeline import NEVER


def read_arrivals(
    reader: Reader, spec: Arrivals, path: Path, nodes: Targets, first: str
) -> tuple[Stream, ...]:
    """Read a workload's arrival streams. Those that name no node enter at ``first``."""
    entries = (
        {(*path, name): (name, one) for name, one in spec.items()}
        if isinstance(spec, dict)
        else {path: (first, spec)}
    )
    found = []
    for at, (name, streams) in entries.items():
        with contextlib.suppress(Skip):
            node = nodes.get(name)
            if name == "batch" and name not in nodes and name not in nodes.operations:
                message = "a batch belongs to one stream; write it as in {web: {rate: 2/s, batch: 10}}"
                raise reader.complain(at, message, at_key=True)
            try:
                nodes.check(reader, name, at)
            finally:
                read = _streams(reader, name, streams, at, ShapeHint(node and node.station.stated_arrivals))
            each = streams if isinstance(streams, list) else [streams]
            if node and node.has_batch_letter and all(getattr(one, "batch", None) is None for one in each):
                message = f"the Kendall notation of {quoted(name)} says that jobs arrive in batches"
                raise reader.missing(at, f"{message}; give their size, as in {{rate: 2/s, batch: 10}}")
            found.append(read)
    if len(found) < len(entries) or reader.is_damaged(path):
        raise Skip
    if not any(found):
        raise reader.missing(path, "nothing arrives; give a rate, as in {web: 120/s}")
    return tuple(stream for streams in found for stream in streams)


def _streams(reader: Reader, node: str, spec: Streams, path: Path, shape: ShapeHint) -> list[Stream]:
    parts = (
        {(*path, index): one for index, one in enumerate(spec)} if isinstance(spec, list) else {path: spec}
    )
    streams = []
    for at, one in parts.items():
        with contextlib.suppress(Skip):
            stream = _stream(reader, node, one, at, shape)
            if not isinstance(one, str) and one.batch is not None:
                stream = stream._replace(batch_sizes=_batch_sizes(reader, one.batch, (*at, "batch")))
            streams.append(stream)
    if len(streams) < len(parts):
        raise Skip
    if path in reader.rescaled:
        wanted = reader.positive(reader.rescaled[path][1], path, "rate", reader.in_period)
        total = math.fsum(stream.rate for stream in streams)
        rates = [wanted * (stream.rate / total if total else 1 / len(streams)) for stream in streams]
        streams = [
            old._replace(rate=rate, gap=old.gap.with_mean(_gap(rate)))
            for rate, old in zip(rates, streams, strict=True)
        ]
    # So far a rate has counted batches, as the file does.
    return [one._replace(rate=one.rate * one.mean_batch) if one.batch_sizes else one for one in streams]


def _batch_sizes(reader: Reader, spec: str | dict[str, str], path: Path) -> tuple[tuple[int, float], ...]:
    """Each size with its chance; none where every batch is one job."""
    if isinstance(spec, dict) and (not spec or any(key[:1].isalpha() and "(" not in key for key in spec)):
        remedy = "write a size, or sizes with their chances, as in {1: 50%, 7: 50%}"
        raise reader.missing(path, f"these are no sizes of arriving batches; {remedy}")
    chances: dict[int, float] = {}
    for text, share in ({spec: "1"} if isinstance(spec, str) else spec).items():
        at = path if isinstance(spec, str) else (*path, text)
        size = int(reader.count(text, at, most=limits.BATCH))
        chances[size] = chances.get(size, 0.0) + reader.probability(share, at)
    total = whole_chance(reader, chances.values(), path, "the chances of the batch sizes")
    sizes = tuple((size, chances[size] / total) for size in sorted(chances) if chances[size])
    return () if sizes[-1][0] == 1 else sizes


def _stream(reader: Reader, node: str, spec: OneStream, path: Path, shape: ShapeHint) -> Stream:
    if isinstance(spec, str):
        rate = reader.positive(spec, path, "rate", reader.in_period)
        return Stream(node, rate, shaped(reader, _gap(rate), None, path, shape))
    if spec.rate is not None and spec.interarrival_time is not None:
        raise reader.complain((*path, "rate"), "rate and interarrival_time say the same; keep one", True)
    if spec.rate is not None:
        rate = reader.positive(spec.rate, (*path, "rate"), "rate", reader.in_period)
        gap = shaped(reader, _gap(rate), read_spread(reader, spec, _gap(rate), path), path, shape)
        return Stream(node, rate, gap)
    return _by_gap(reader, node, spec, path, shape)


def _gap(rate: float) -> float:
    return 1 / rate if rate else NEVER


def _by_gap(reader: Reader, node: str, spec: StreamSpec, path: Path, shape: ShapeHint) -> Stream:
    at = (*path, "interarrival_time")
    if spec.interarrival_time is None:
        raise reader.missing(path, "these arrivals need a rate or an interarrival_time; add one")
    if isinstance(spec.interarrival_time, str):
        mean = reader.positive(spec.interarrival_time, at, "time")
        gap = shaped(reader, mean, read_spread(reader, spec, mean, path), path, shape)
    else:
        gap = read_duration(reader, spec.interarrival_time, at, shape)
        if read_spread(reader, spec, gap.mean, path) is not None:
            raise reader.complain(at, "the spread stands beside this distribution; move it inside", True)
    return Stream(node, gap.rate, gap)
