import json
import os
from xml.etree import ElementTree

import pytest

from tests.helpers import SHOP, close, git

CHECKED = (
    SHOP + "expect:\n  - db.response_time <= 10ms\nscenarios:\n  peak: {set: {load: 140/s}, expect: []}\n"
)
SLOWER = CHECKED.replace("250/s", "160/s")


def test_the_whole_story(cli, write):
    git("init")
    write(CHECKED, "models/shop.yaml")
    assert "no baseline" in cli("check", "models").out
    assert cli("check", "models", "--require-baseline").status == 1
    assert not os.path.exists("models/shop.baseline.json")
    assert cli("check", "models", "--update").status == 0
    git("add", ".")
    git("commit", "-m", "model")
    assert cli("check", "models", "--require-baseline", "--tolerance", "0").status == 0

    write(SLOWER, "models/shop.yaml")
    ran = cli("check", "models")
    assert ran.status == 1
    assert "shop.yaml:14:5: db.response_time is 25 ms; wanted <= 10ms, 15 ms (150%) too high" in ran.out
    assert "input db.service_rate: 250/s → 160/s (-36%)" in ran.out
    assert "scenario peak: " in ran.out

    words = cli("diff", "--rev", "HEAD", "models/shop.yaml").words
    assert (
        words.index("db.service_rate")
        < words.index("db.waiting_time ")
        < words.index("db.response_time 7.69 ms → 25 ms (+225%)")
    )
    assert "the bottleneck moved: web → db" in words
    assert cli("diff", "models/shop.baseline.json", "models/shop.yaml").words.endswith(
        words[words.index("Inputs") :]
    )

    write(SLOWER.replace("10ms", "30ms"), "models/shop.yaml")
    assert cli("check", "models").status == 1
    assert cli("check", "models", "--update").status == 0
    assert cli("check", "models").out.endswith("1 model: 1 passed, 0 failed\n")
    assert "no revision" in cli("diff", "--rev=--output=x", "models/shop.yaml").err


@pytest.fixture
def saved(cli, write, tmp_path):
    cli("check", write(CHECKED), "--update")
    return tmp_path / "model.baseline.json"


def test_spelling_order_and_time_unit_are_no_drift(cli, write, saved):
    before = saved.read_bytes()
    lines = CHECKED.replace("120/s", "7200/min").replace("12ms", "0.012s").splitlines()
    lines[4], lines[6] = lines[6], lines[4]
    assert "unchanged" in cli("check", write("\n".join(lines)), "--update").out
    assert saved.read_bytes() == before
    assert cli("check", write("time_unit: ms\n" + CHECKED), "--tolerance", "0").status == 0
    assert "No changes" in cli("diff", saved, "model.yaml").out


def test_tolerance_is_relative_with_a_floor(cli, write):
    text = "nodes: {q: {servers: 50, service_time: %s}}\narrivals: 1"
    cli("check", write(text % 1), "--update")
    assert cli("check", write(text % 1.005)).status == 1
    assert cli("check", "model.yaml", "--tolerance", "1%").status == 0


@pytest.mark.parametrize(
    ("text", "clue"),
    [
        (CHECKED.replace("peak", "rush"), "scenario peak was removed"),
        (
            CHECKED.replace("arrivals:", "  spare: {service_time: 1s, visits: 0}\narrivals:"),
            "node spare was added",
        ),
        (CHECKED.replace("140/s", "400/s"), "scenario peak: unstable"),
    ],
)
def test_structure_and_stability(cli, write, saved, text, clue):
    ran = cli("check", write(text))
    assert (ran.status, clue in ran.out) == (1, True)


@pytest.mark.parametrize("text", [CHECKED.replace("12ms", "12 mss"), CHECKED.replace("120/s", "500/s")])
def test_a_bad_model_leaves_the_baseline(cli, write, saved, text):
    before = saved.read_bytes()
    assert cli("check", write(text), "--update").status
    assert saved.read_bytes() == before


@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(28, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_failed_write_leaves_the_baseline(cli, write, saved, monkeypatch, failure, status):
    def fail(_):
        raise failure

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    assert cli("check", write(SLOWER), "--update").status == status
    assert (saved.read_bytes(), sorted(os.listdir())) == (before, ["model.baseline.json", "model.yaml"])


@pytest.mark.parametrize(
    "content", ["", "[]", '{"format": 1}', '{"format": 1, "system": 3, "nodes": {}}', "[" * 10**5]
)
def test_a_corrupt_baseline_is_an_error_that_update_mends(cli, saved, content):
    saved.write_text(content)
    ran = cli("check", "model.yaml")
    assert (ran.status, "corrupt" in ran.err) == (2, True)
    assert cli("check", "model.yaml", "--update").status == 0


def test_a_newer_baseline_is_never_replaced(cli, saved):
    saved.write_text('{"format": 2}')
    assert "upgrade qnet" in cli("check", "model.yaml", "--update").err
    assert json.loads(saved.read_text()) == {"format": 2}


def test_a_folder_skips_only_what_is_plainly_unrelated(cli, write):
    unrelated = [
        "services:\n  web: {image: x}",
        "on: push\njobs: {a: {}}",
        "kind: Cluster\napiVersion: v1\nnodes: [a]",
        "",
        "- a\n- b",
        "{{ helm }}: [",
    ]
    typos = [
        SHOP.replace("nodes", "nodse"),
        SHOP.replace("80ms}", "80ms"),
        "chian:\n  time: discrete",
        "nodes: {a: {servce_time: 1}}",
    ]
    for index, text in enumerate([*unrelated, *typos, SHOP]):
        write(text, f"all/{index}/file.yml")
    ran = cli("check", "all")
    assert (ran.status, ran.out.splitlines()[-1]) == (
        2,
        "5 models: 1 passed, 0 failed, 4 with errors; 6 unrelated files skipped",
    )
    assert "no model found" in cli("check", "all/0").err
    assert "unknown key" in cli("check", "all/0/file.yml").err


def test_formats(cli, write):
    path = write(SLOWER + "x-: 1", "a,b.yaml")
    document = cli("check", path, "--format", "json", "--junit", "j.xml").json
    assert (document["failed"], document["models"][0]["expectations"][0]["margin"]) == (1, close(-0.015))
    junit = ElementTree.parse("j.xml").getroot()
    assert (junit.get("tests"), junit.get("failures")) == ("3", "1")
    assert cli("check", path, "--format", "github").out.startswith("::error file=a%2Cb.yaml,line=14,col=5,")
    assert "wanted &lt;= 10ms" in cli("check", path, "--format", "markdown").out


def test_solve_lists_expectations_without_failing(cli, write):
    ran = cli("solve", write(SLOWER))
    assert (ran.status, "NOT MET: db.response_time is 25 ms" in ran.words) == (0, True)


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("web.utilization <= 72%", 0), ("web.utilization < 72%", 1), ("all.utilization > 40%", 0), ("all.jobs < 1", 1),
        ("db.utilization == 0.5 +- 5%", 0), ("db.utilization == 50% +- 3%", 1), ("db.response_time == 8ms +- 1ms", 0),
        ("db.utilization == 0.480001", 1), ("gateway.utilization < 1", 1), ("system.bottleneck == web", 0),
    ],
)  # fmt: skip
def test_operators(cli, write, line, status):
    assert cli("check", write(f"{SHOP}expect:\n  - {line}")).status == status
