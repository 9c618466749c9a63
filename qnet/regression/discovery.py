"""Finding the models in folders, among YAML that belongs to other tools."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator

from qnet.loading.schema import ModelSpec
from qnet.model.errors import refusal
from qnet.model.text import nearest
from qnet.regression.exclusions import Exclusions

# Found in the raw text, so that a model with broken YAML is still known for one.
_KEY = re.compile(r"""^([ \t\xa0]*)["']?(\w[\w-]*)["']?\s*:""", re.M)
_ANY_KEY = re.compile(r"""["']?(\w[\w-]*)["']?\s*:""")
_OWN_WORD = re.compile(r"""\b(?:kendall|service_time|service_rates?|think_time|interarrival_time)["']?\s*:""")
_TELLING = (
    "nodes",
    "arrivals",
    "chain",
    "routing",
    "population",
    "time_unit",
    "classes",
    "scenarios",
    "expect",
    "timeline",
)
_DATA_FILE = re.compile(r"""\b(?:samples|table)["']?\s*:\s*(?:"([^"\n]+)|'([^'\n]+)|([^,}\n]+))""")
_NOT_SEARCHED = (".git", "node_modules")


def yaml_files(folder: str, exclusions: Exclusions) -> Iterator[str]:
    """The YAML files under a folder, in a fixed order, leaving out version control and installed packages."""

    def unreadable(error: OSError) -> None:
        raise refusal(
            str(error.filename), f"this folder cannot be read: {error.strerror}; check its permissions"
        )

    if exclusions.leaves_out(folder, folder):
        return
    for parent, folders, names in os.walk(folder, onerror=unreadable):
        folders[:] = [
            name
            for name in sorted(folders)
            if name not in _NOT_SEARCHED
            and not os.path.exists(os.path.join(parent, name, "pyvenv.cfg"))
            and not exclusions.leaves_out(os.path.join(parent, name), folder)
        ]
        for name in sorted(names):
            path = os.path.normpath(os.path.join(parent, name))
            if (
                name.lower().endswith((".yaml", ".yml"))
                and (os.path.isfile(path) or not os.path.exists(path))
                and not exclusions.leaves_out(path, folder)
            ):
                yield path


def data_files_named(text: str) -> list[str]:
    """The files after ``samples:`` or ``table:`` in the raw text of a model that is too broken to say itself."""
    return ["".join(found).partition(" #")[0].strip() for found in _DATA_FILE.findall(text)]


def looks_like_model(text: str) -> bool:
    """Whether a YAML file is meant as a model.

    False only for plainly unrelated YAML: a model with a misspelt key or bad syntax still counts.
    """
    text = re.sub(r"(?m)^\s*#.*", "", text[:200_000]) if "#" in text else text[:200_000]
    found = _KEY.findall(text)
    least = min((len(indent) for indent, _ in found), default=0)
    keys = {key for indent, key in found if len(indent) == least and not key.startswith("x-")}
    if text.lstrip("-\n ").startswith("{"):
        keys = set(_ANY_KEY.findall(text[:2000]))
    if {"apiVersion", "kind"} <= keys:
        return False
    if _OWN_WORD.search(text):
        return bool(keys - {"on", "jobs", "name"})
    meant = [nearest(key, ModelSpec.KEYS, cutoff=0.75) for key in sorted(keys)[:200]]
    telling = set(meant).intersection(_TELLING)
    if not telling.intersection(_TELLING[:3]):
        return len(telling) > 1 and None not in meant
    return len(telling) > 1 or None not in meant or "transitions" in text
