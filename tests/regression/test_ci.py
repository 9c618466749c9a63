"""What ``qnet check`` tells GitHub, JUnit viewers and pre-commit, and what it leaves out."""

import os
import re
import shlex
from xml.etree import ElementTree

import pytest
import yaml

from tests.helpers import ROOT, SHOP

# Two nodes, each 60% busy at the least, in twelve scenarios; the last two are overloaded.
BUSY = """\
params: {load: 6/s}
nodes: {a: {service_time: 100ms}, b: {service_time: 100ms}}
arrivals: {a: $load}
routing: {a: b}
expect:
  - all.utilization < 50%
  - a.utilization < 55%
  - a.utilization < 55%
scenarios:
""" + "".join(f"  s{index}: {{set: {{load: {6.2 + 0.4 * index:.1f}/s}}}}\n" for index in range(12))
WARNED = "nodes:\n  a: {service_time: 1ms}\n  <idle>: {service_time: 1ms}\narrivals: {a: 1/s}\nrouting: {a: exit}\n"


def annotations(ran):
    return re.findall(r"^::(\w+) file=(.*?),line=(\d+),.*?::(.*)$", ran.out, re.M)


def test_the_documented_summary_fails_with_its_job(cli, write):
    write(SHOP, "models/shop.yaml")
    page = (ROOT / "docs/how-to/regression.md").read_text(encoding="utf-8")
    job, summary = (
        cli(*shlex.split(line)) for line in re.findall(r"(?m)^[ -]*run: qnet (check [^>\n]*)", page)
    )
    assert (job.status, summary.status, summary.out.splitlines()[0]) == (1, 1, "## qnet check: failed")


def test_one_annotation_for_each_expectation(cli, write):
    found = annotations(cli("check", write(BUSY), "--format", "github"))
    assert [(level, int(line)) for level, _, line, _ in found] == [("error", line) for line in (6, 7, 8, 20)]
    assert all(f"scenario s{index}: " in found[1][3] for index in range(12))
    assert "scenario s11: unstable" in found[3][3]


def test_more_errors_than_github_shows_are_counted(cli, write):
    limits = "".join(f"  - db.utilization < {share}%\n" for share in range(1, 13))
    ran = cli("check", write(f"{SHOP}expect:\n{limits}"), "--format", "github")
    assert (len(annotations(ran)), "only 10 of these 12 errors" in ran.out) == (12, True)


@pytest.mark.parametrize("layout", ["clone", "worktree", "submodule", "archive"])
def test_annotations_have_paths_from_the_root(cli, write, tmp_path, monkeypatch, layout):
    write(WARNED, "repo/team/models/m.yaml")
    monkeypatch.setenv("GITHUB_WORKSPACE", str(tmp_path / "repo" if layout == "archive" else tmp_path))
    if layout == "worktree":
        write("gitdir: /elsewhere/.git/worktrees/repo", "repo/.git")
    elif layout != "archive":
        write("", "repo/.git/HEAD")
    if layout == "submodule":
        write("gitdir: ../.git/modules/team", "repo/team/.git")
    monkeypatch.chdir("repo/team/models")
    for path in (".", "../models/m.yaml", os.getcwd()):
        assert annotations(cli("check", path, "--format", "github"))[0][1] == "team/models/m.yaml"


def test_warnings_are_in_every_format_and_fail_nothing(cli, write):
    ran = cli("check", write(WARNED), "--format", "github", "--junit", "j.xml")
    ((level, _, line, message),) = annotations(ran)
    assert (ran.status, level, line, message.startswith("nothing reaches '<idle>'")) == (
        0,
        "warning",
        "3",
        True,
    )
    assert "nothing reaches '<idle>'" in ElementTree.parse("j.xml").findtext(".//testcase/system-out")
    assert "line 3: warning: nothing reaches '&lt;idle&gt;'" in cli("check", ".", "--format", "markdown").out
    assert cli("check", ".").out.count("nothing reaches") == 1


def test_junit_cases_have_distinct_names_and_times(cli, write):
    write(BUSY)
    write("nodes: {a: {service_time: x, servers: y}}\narrivals: z", "broken.yaml")
    cli("check", ".", "--junit", "j.xml")
    root = ElementTree.parse("j.xml").getroot()
    names = [case.get("name") for case in root.iter("testcase")]
    # Stability and four verdicts in each of 13 cases, and the broken model.
    assert len(set(names)) == len(names) == int(root.get("tests")) == 13 * 5 + 1
    assert root.findtext(".//error").count("broken.yaml:") > 1
    for element in (root, *root):
        total = sum(float(case.get("time")) for case in element.iter("testcase"))
        assert 0 < total == pytest.approx(float(element.get("time")), abs=1e-4)


def test_the_hook_runs_whatever_changed():
    (hook,) = yaml.safe_load((ROOT / ".pre-commit-hooks.yaml").read_text())
    assert (hook["always_run"], hook["pass_filenames"], "files" in hook) == (True, False, False)


FILES = {"a": "m/a.yaml", "b": "m/b.old.yaml", "c": "m/drafts/c.yaml", "d": "m/x[1]/drafts/d.yml"}


@pytest.mark.parametrize(
    ("line", "checked"),
    [
        ("m --exclude drafts", "ab"),
        (". --exclude drafts/", "ab"),
        ("m --exclude a.yaml/ --exclude draft --exclude ''", "abcd"),
        ("m --exclude *.old.yaml --exclude *.yml", "ac"),
        ("m --exclude m/drafts", "abd"),
        ("./m/ --exclude ./m/drafts/", "abd"),
        ("m --exclude /drafts", "abd"),
        ("m --exclude drafts/*", "abd"),
        ("m --exclude m/drafts/**", "abd"),
        ("m --exclude **/drafts/**", "ab"),
        ("m --exclude m/**/*.yaml", "d"),
        ("m --exclude m/*.yaml", "cd"),
        ("m --exclude x[1]", "abc"),
        ("m --exclude CWD/m/drafts", "abd"),
        ("CWD/m --exclude m/drafts", "abd"),
        ("m --exclude a.yaml,drafts", "b"),
        ("m --exclude *.{yml,old.yaml}", "ac"),
        (". --exclude .*", "abcd"),
        ("m/drafts m/a.yaml --exclude drafts --exclude a.yaml", "a"),
    ],
)
def test_exclude(cli, write, tmp_path, line, checked):
    for path in FILES.values():
        write(SHOP, path)
    arguments = [word.replace("CWD", str(tmp_path)) for word in shlex.split(line)]
    models = cli("check", *arguments, "--format", "json").json["models"]
    assert [os.path.relpath(model["path"]) for model in models] == [FILES[name] for name in checked]


def test_excluding_everything_is_no_pass(cli, write):
    write(SHOP)
    ran = cli("check", ".", "--exclude", "*.yaml")
    assert (ran.status, "no model found (1 excluded)" in ran.err) == (2, True)
