"""The keys that name a percentile, as dashboards spell them: p50, median, p99.9 and p999."""

from __future__ import annotations

import re

# For the JSON Schema too, so in the syntax that Python and JavaScript share.
PERCENTILE_KEY = r"^[pP]([0-9]{1,3}(?:[._][0-9]{1,8})?|[0-9]{4,9})$"


def percent_of(key: str) -> float | None:
    """The percentage that a key names, which may be out of range. None for any other key."""
    if key == "median":
        return 50.0
    if not (found := re.fullmatch(PERCENTILE_KEY, key)):
        return None
    digits = found[1].replace("_", ".")
    if digits[0] == "9" and len(digits) > 2 and "." not in digits:
        digits = f"{digits[:2]}.{digits[2:]}"
    return float(digits)
