"""The warning about a picture, apart from the code that draws, since every command listens for it."""

from __future__ import annotations

import warnings

from qnet.model.text import listed


class MissingGlyphsWarning(UserWarning):
    """A PNG shows boxes in place of some characters."""


def warn_of_missing(characters: set[str], picture: str) -> None:
    if characters:
        names = listed([f"{character} (U+{ord(character):04X})" for character in sorted(characters)], "or")
        message = (
            f"{picture} shows boxes, as no font here has {names}; install one that does, or write an .svg"
        )
        warnings.warn(message, MissingGlyphsWarning, stacklevel=2)
