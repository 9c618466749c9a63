import csv
import io
import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from tests.helpers import SHOP, close

ODD_NAMES = [
    "db:5432",
    "<in>",
    "back\\",
    "a\\Nb",
    'say "hi" & [go]',
    "=1+1",
    "a|b*c*",
    "\x1b[31mred",
    "注文サービス" * 9,
]


def odd_model():
    names = ['"' + name.encode("unicode_escape").decode().replace('"', '\\"') + '"' for name in ODD_NAMES]
    return (
        f"name: {names[1]}\nnodes:\n"
        + "".join(f"  {name}: {{service_time: 1ms}}\n" for name in names)
        + "arrivals: 1/s"
    )


def test_init_then_solve(cli):
    assert cli("init").status == 0
    assert "exists" in cli("init").err
    ran = cli("solve", "model.yaml")
    assert (ran.status, ran.err) == (0, "")
    assert "Bottleneck web, 72% busy" in ran.words


def test_json(cli, write):
    document = cli("solve", write(SHOP), "--format", "json", "--metric", "db.at_least( 10 )").json
    assert (document["format"], document["time_unit"], document["stable"]) == (1, "s", True)
    assert document["metrics"] == {"db.at_least( 10 )": close(0.48**10)}
    assert document["nodes"]["gateway"]["utilization"] is None
    assert document["nodes"]["db"]["response_time"] == close(1 / 130)


def test_an_overload_gets_its_report_and_a_remedy(cli, write):
    ran = cli("solve", write(SHOP), "--set", "load=200/s")
    assert ran.status == 1
    assert "at least 5 servers (it has 4)" in ran.words
    assert "below 166.7/s" in ran.words


def test_explain_has_the_models_numbers(cli, write):
    ran = cli("solve", write(SHOP), "--explain")
    assert "Lq = ρ²/(1 − ρ) = 0.48²/0.52 = 0.443077" in ran.words
    assert max(map(len, ran.out.splitlines())) <= 80


def test_odd_names_stay_text(cli, write):
    from rich.cells import cell_len

    path = write(odd_model())
    text = cli("solve", path).out
    assert "\x1b" not in text
    assert max(map(cell_len, text.splitlines())) <= 80
    markdown = cli("solve", path, "--format", "markdown").out
    assert "| &lt;in&gt; |" in markdown
    assert "| a\\|b\\*c\\* |" in markdown
    rows = list(csv.DictReader(io.StringIO(cli("solve", path, "--format", "csv").out)))
    assert [row["node"] for row in rows][4:6] == ['say "hi" & [go]', "'=1+1"]
    assert list(cli("solve", path, "--format", "json").json["nodes"]) == ODD_NAMES


def test_the_diagram_needs_no_dot_and_keeps_names(cli, write, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", "")
    assert cli("solve", write(odd_model()), "--diagram", "d.svg").status == 0
    texts = [one.text for one in ElementTree.parse("d.svg").iter("{http://www.w3.org/2000/svg}text")]
    assert set(ODD_NAMES[:7]) <= set(texts)
    assert cli("solve", write(SHOP), "--diagram", "d.png").status == 0
    assert (tmp_path / "d.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("content", "arguments", "clue"),
    [
        (b"", (), "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", (), "not a text file"),
        (SHOP, ("-o", "model.yaml/out.txt"), "a file stands where its folder should be"),
        (SHOP, ("-o", "model.yaml"), "would replace"),
        (SHOP, ("--diagram", "d.gif"), ".svg"),
        (SHOP, ("--set", "load"), "a name and a value"),
        (SHOP, ("--metric", "db.jbs"), "did you mean 'jobs'"),
        (SHOP, ("--metric", "db.service_level(20)"), "no unit"),
        (SHOP, ("--scenario", "peak"), "no scenario"),
    ],
)
def test_wrong_calls(cli, write, content, arguments, clue):
    ran = cli("solve", write(content), *arguments)
    assert (ran.status, ran.out) == (2, "")
    assert clue in ran.err


def test_a_missing_file_suggests_its_neighbour(cli, write):
    write(SHOP)
    assert "did you mean 'model.yaml'" in cli("solve", "model.yml").err


def process(*arguments, env=(), **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "input": SHOP.encode(), **options}
    return subprocess.run(
        [sys.executable, *arguments], env={**os.environ, **dict(env)}, check=False, **options
    )


def test_a_small_solve_imports_nothing_heavy():
    imported = process("-X", "importtime", "-m", "qnet", "solve", "-").stderr.decode()
    assert "| numpy" in imported.replace("|  ", "| ") or " numpy" in imported
    assert not [
        name
        for name in ("scipy", "networkx", "numba", "matplotlib", "rich", "pydantic")
        if f" {name}\n" in imported
    ]


def test_an_ascii_console():
    done = process("-m", "qnet", "solve", "-", "--explain", env={"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"lambda(db) = 0.5 x lambda(web)" in done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and a pty")
def test_a_closed_pipe_a_full_disk_and_a_terminal():
    reading, writing = os.pipe()
    os.close(reading)
    done = process("-m", "qnet", "solve", "-", stdout=writing)
    assert (done.returncode, done.stderr) == (141, b"")
    with open("/dev/full", "wb") as full:
        done = process("-m", "qnet", "solve", "-", stdout=full)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    for no_colour, is_coloured in (("", True), ("1", False)):
        screen, terminal = os.openpty()
        process("-m", "qnet", "solve", "-", stdout=terminal, env={"NO_COLOR": no_colour, "TERM": "xterm"})
        assert (b"\x1b[" in os.read(screen, 4000)) == is_coloured
