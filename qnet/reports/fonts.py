"""The fonts that pictures are drawn with, and the characters that none of them has."""

from __future__ import annotations

import contextlib
import html
import importlib.util
import os
import subprocess
import sys
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from qnet.model.errors import ModelError
from qnet.tables.text_files import write_file

_SHIPPED = ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf")
_UNIX_FOLDERS = ("/usr/share/fonts", "/usr/local/share/fonts", "~/.local/share/fonts", "~/.fonts")
_OTHER_FOLDERS = ("/System/Library/Fonts", "/Library/Fonts", "~/Library/Fonts", "$WINDIR/Fonts")
# DejaVu Sans has all of Latin-1 and Latin Extended-A, and the signs that qnet writes itself.
_LAST_LATIN, _OWN_SIGNS = "\u017f", "…→−∞≤≥"


def shipped_fonts() -> list[Path]:
    """The files of matplotlib's DejaVu Sans, found without the cost of importing it."""
    spec = importlib.util.find_spec("matplotlib")
    if spec is None or spec.origin is None:
        return []
    folder = Path(spec.origin).parent / "mpl-data" / "fonts" / "ttf"
    return [folder / name for name in _SHIPPED if (folder / name).is_file()]


@contextlib.contextmanager
def graphviz_environment() -> Iterator[Mapping[str, str]]:
    """An environment in which fontconfig, and so Graphviz, finds the shipped fonts beside the system's."""
    environment = dict(os.environ)
    with contextlib.ExitStack() as stack:
        # macOS and Windows always have fonts. With no temporary folder, the system's have to do.
        if sys.platform not in ("darwin", "win32") and (fonts := shipped_fonts()):
            with contextlib.suppress(OSError):
                temporary = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="qnet-")))
                file = temporary / "qnet.conf"
                file.write_bytes(os.fsencode(_configuration(_copied(fonts, temporary))))
                environment["FONTCONFIG_FILE"] = str(file)
        yield environment


def _copied(fonts: list[Path], temporary: Path) -> Path:
    """A folder with just these fonts: in the user's cache, so that fontconfig scans it once, or else ``temporary``.

    matplotlib's own folder will not do. It has a font of boxes, and fontconfig would leave a file in it.
    """
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(cache):
        with contextlib.suppress(OSError, ModelError):
            folder = Path(cache, "qnet", "fonts")
            for font in fonts:
                if not (folder / font.name).exists():
                    write_file(str(folder / font.name), font.read_bytes())
            return folder
    for font in fonts:
        (temporary / font.name).symlink_to(font)
    return temporary


def _configuration(folder: Path) -> str:
    """The user's configuration of fontconfig, or else its defaults, with one more folder of fonts."""
    own = os.environ.get("FONTCONFIG_FILE")
    folders = [str(folder)] if own else [*_UNIX_FOLDERS, str(folder)]
    return f"""<fontconfig>
<include ignore_missing="yes">{html.escape(own or "fonts.conf")}</include>
{"".join(f"<dir>{html.escape(one)}</dir>" for one in folders)}
<cachedir prefix="xdg">fontconfig</cachedir>
</fontconfig>"""


def beyond_shipped(text: str) -> set[str]:
    """The visible characters of a text that the shipped font lacks."""
    doubtful = {
        character
        for character in set(text).difference(_OWN_SIGNS)
        if character > _LAST_LATIN
        and unicodedata.category(character) not in ("Cf", "Zs")
        and "VARIATION SELECTOR" not in unicodedata.name(character, "")
    }
    return lacking(doubtful, shipped_fonts()[:1])


def lacking(characters: set[str], files: Iterable[str | Path]) -> set[str]:
    """Those of the characters that none of the font files has."""
    for file in files:
        if not characters:
            break
        from fontTools.ttLib import TTFont

        # A font of last resort has a box for every character.
        if "LastResort" not in os.path.basename(file):
            # A damaged font can fail in any way, and then draws nothing.
            with contextlib.suppress(Exception), TTFont(file, fontNumber=0, lazy=True) as font:
                known = font.getBestCmap()
                characters = {character for character in characters if ord(character) not in known}
    return characters


def beyond_graphviz(text: str, environment: Mapping[str, str]) -> set[str]:
    """The characters of a text for which Graphviz, run in this environment, finds no font."""
    missing = beyond_shipped(text)
    if not missing:
        return missing
    try:
        command = ["fc-list", "--format", "%{charset}\n"]
        ranges = subprocess.run(command, env=environment, capture_output=True, timeout=60, check=True).stdout
        spans = [(int(one.split(b"-")[0], 16), int(one.split(b"-")[-1], 16)) for one in set(ranges.split())]
    except (OSError, ValueError, subprocess.SubprocessError):
        # pygraphviz carries fontconfig's library, but not its programs.
        folders = (os.path.expanduser(os.path.expandvars(one)) for one in (*_UNIX_FOLDERS, *_OTHER_FOLDERS))
        return lacking(missing, (file for one in folders for file in Path(one).rglob("*.[otOT][tT][fcFC]")))
    return {one for one in missing if not any(first <= ord(one) <= last for first, last in spans)}
