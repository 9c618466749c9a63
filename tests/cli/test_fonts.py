"""PNGs on a machine with no fonts, and characters that no font has."""

import shutil
import sys
from pathlib import Path

import pytest

from qnet.reports.fonts import beyond_shipped, lacking, shipped_fonts

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fontconfig")

MODEL = "name: %s\nnodes: {q: {service_time: 1ms}}\narrivals: 1/s"
# Unicode has assigned nothing here, so no font has it.
NOWHERE = "\U00050000"


@pytest.fixture(autouse=True)
def no_fonts(write, tmp_path, monkeypatch):
    monkeypatch.setenv("FONTCONFIG_FILE", str(tmp_path / write("<fontconfig></fontconfig>", "none.conf")))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.mark.parametrize("setting", ["dot", "pygraphviz", "no cache"])
def test_letters_are_drawn_without_system_fonts(cli, write, monkeypatch, setting):
    if setting != "dot":
        monkeypatch.setenv("PATH", "")
    elif not shutil.which("dot"):
        pytest.skip("Graphviz is not installed")
    if setting == "no cache":
        write("a file where the folder should be", "cache")
    pictures = set()
    # As boxes, two names of one length would look the same.
    for name in ("Ωabc", "Ωcba"):
        ran = cli("solve", write(MODEL % name), "--diagram", "d.png")
        assert (ran.status, ran.err) == (0, "")
        pictures.add(Path("d.png").read_bytes())
    assert len(pictures) == 2


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("has_programs", [True, False])
@pytest.mark.parametrize("line", ["solve --diagram", "sweep --vary q.servers=1,2 --plot"])
def test_a_missing_glyph_gets_one_warning_in_a_png_only(cli, write, monkeypatch, line, has_programs):
    if not has_programs:
        monkeypatch.setenv("PATH", "")
    path = write(MODEL % f"Привет {NOWHERE}")
    ran = cli(*line.split(), "out.png", path)
    assert (ran.status, ran.err.count("\n"), ran.err.count("U+")) == (0, 1, 1)
    assert ran.err.startswith("qnet: warning: ") and "U+50000" in ran.err
    assert cli(*line.split(), "out.svg", path).err == ""


def test_a_plot_falls_back_on_another_font(cli, write):
    script_g = "\u210a"  # In matplotlib's STIX, and not in its DejaVu Sans.
    assert beyond_shipped(script_g)
    assert cli("sweep", write(MODEL % script_g), "--vary", "q.servers=1,2", "--plot", "p.png").err == ""


def test_what_is_not_looked_up_is_in_the_shipped_font():
    taken_on_trust = {*map(chr, range(0xA0, 0x180)), *"…→−∞≤≥"}
    assert [lacking(taken_on_trust, [font]) for font in shipped_fonts()] == [set(), set()]
