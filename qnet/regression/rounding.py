"""The digits that a baseline keeps."""

from __future__ import annotations

from typing import Any


def rounded(value: Any) -> Any:
    """Round to six digits, by way of eleven so that a value falls on the same side of a tie on every machine."""
    return float(f"{float(f'{value:.11g}'):.6g}") + 0.0 if isinstance(value, float) else value
