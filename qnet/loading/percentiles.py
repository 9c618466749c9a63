"""Two of a time's mean and percentiles, to the lognormal distribution that has them."""

from __future__ import annotations

import math

from qnet.loading.reader import Reader
from qnet.loading.schema import DistributionSpec
from qnet.loading.tree import Path
from qnet.model import limits
from qnet.model.distribution import Distribution, constant
from qnet.model.fields import PERCENTILE_KEYS
from qnet.model.text import listed


def has_percentiles(spec: DistributionSpec) -> bool:
    return any(getattr(spec, key) is not None for key in PERCENTILE_KEYS)


def read_percentiles(reader: Reader, spec: DistributionSpec, path: Path) -> Distribution:
    """The lognormal through two figures. Where two have the same mean and percentile, the narrower.

    With s the deviation of the logarithm, the percentile at normal score z is mean × exp(z s - s² / 2).
    """
    from statistics import NormalDist

    keys = [key for key in ("mean", *PERCENTILE_KEYS) if getattr(spec, key) is not None]
    if len(keys) != 2:
        remedy = "add the mean or another" if len(keys) < 2 else f"keep two of {listed(keys)}"
        raise reader.missing(path, f"a time by percentiles takes two figures; {remedy}")
    first, second = (reader.positive(getattr(spec, key), (*path, key), "time") for key in keys)
    scores = [NormalDist().inv_cdf(float(key[1:]) / 100) for key in keys if key != "mean"]
    gap, z, at = math.log(second / first), scores[-1], (*path, keys[1])
    if gap == 0:
        return constant(first)
    if keys[0] != "mean":
        if gap < 0:
            raise reader.complain(at, f"{keys[1]} is below {keys[0]}; swap them")
        s = gap / (z - scores[0])
    elif 2 * gap > z * z:
        most = math.exp(z * z / 2)
        raise reader.complain(at, f"a lognormal's {keys[1]} is at most {most:.3g} times its mean; lower it")
    else:
        s = z - math.copysign(math.sqrt(z * z - 2 * gap), gap)
    if s * s > math.log1p(limits.SCV):
        raise reader.complain(at, f"this is an scv over the limit of {limits.SCV:g}; bring the two closer")
    mean = first if keys[0] == "mean" else second * math.exp(s * s / 2 - z * s)
    return Distribution("lognormal", mean, math.expm1(s * s)) if s > 1e-9 else constant(mean)
