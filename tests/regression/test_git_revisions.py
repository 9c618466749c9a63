"""``qnet diff --rev``, in repositories that these tests make."""

import gzip
import os
import shlex
import sys
from pathlib import Path

import pytest

import qnet
from qnet.regression.git_revisions import find_revision
from tests.helpers import git

MODEL = "nodes: {q: {service_time: {samples: %s/times.csv, unit: ms}}}\narrivals: 10/s\n"
# Ten jobs a second, at a mean of 20 ms and then of 40 ms.
DOUBLED = "q.utilization 20% → 40%"


def commit(*where):
    git(*where, "add", ".")
    git(*where, "commit", "-m", "step")


@pytest.fixture(autouse=True)
def repository(cli, write, monkeypatch):
    write(MODEL % "data", "repo/models/m.yaml")
    write("10\n30\n", "repo/models/data/times.csv")
    monkeypatch.chdir("repo")
    git("init", "-b", "main")
    commit()
    Path("models/data/times.csv").write_text("20\n60\n")


def diff(cli, revision="main", path="models/m.yaml"):
    return cli("diff", "--all", "--rev", revision, path)


def test_a_renamed_samples_folder(cli):
    os.rename("models/data", "models/measured")
    Path("models/m.yaml").write_text(MODEL % "measured")
    assert DOUBLED in diff(cli).words


def test_a_link_is_followed_as_it_was(cli):
    git("checkout", ".")
    os.symlink("data", "models/latest")
    Path("models/m.yaml").write_text(MODEL % "latest")
    commit()
    os.mkdir("models/new")
    Path("models/new/times.csv").write_text("20\n60\n")
    os.unlink("models/latest")
    os.symlink("new", "models/latest")
    assert DOUBLED in diff(cli).words


def test_a_submodule_is_read_at_its_pinned_commit(cli):
    os.mkdir("models/sub")
    Path("models/sub/times.csv").write_text("10\n30\n")
    git("-C", "models/sub", "init", "-b", "main")
    commit("-C", "models/sub")
    Path("models/m.yaml").write_text(MODEL % "sub")
    commit()
    Path("models/sub/times.csv").write_text("20\n60\n")
    commit("-C", "models/sub")
    assert DOUBLED in diff(cli).words


def test_a_large_file_pointer_is_filled_in(cli):
    Path("models/data/times.csv").write_text("version https://git-lfs.github.com/spec/v1\n")
    commit()
    Path("models/data/times.csv").write_text("20\n60\n")
    Path(".gitattributes").write_text("*.csv filter=stand-in\n")
    git("config", "filter.stand-in.smudge", "cat >/dev/null; echo 10; echo 30")
    assert DOUBLED in diff(cli).words


def test_gits_own_refusal_is_shown(cli, monkeypatch):
    monkeypatch.setenv("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", os.devnull)
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
    ran = diff(cli)
    assert (ran.status, "safe.directory" in ran.err, "not in a git" in ran.err) == (2, True, False)


def test_what_is_missing_is_named(cli, write):
    assert "not in a git repository" in diff(cli, path="../" + write(MODEL, "outside.yaml")).err
    assert "no revision 'mian'" in diff(cli, "mian").err
    write(MODEL % "data", "repo/models/new.yaml")
    assert "new.yaml does not exist at that revision" in diff(cli, path="models/new.yaml").err


@pytest.mark.parametrize("remote", ["origin", "upstream"])
def test_a_branch_that_is_only_on_a_remote(cli, remote):
    git("remote", "add", remote, ".")
    git("fetch", remote)
    assert diff(cli).err == ""
    git("branch", "-m", "feature")
    ran = diff(cli)
    assert (DOUBLED in ran.words, f"{remote}/main is used" in ran.err) == (True, True)
    assert ran.out.startswith(f"{remote}/main:models/m.yaml")


@pytest.mark.skipif(sys.platform == "win32", reason="the hook is a shell script")
def test_inside_a_hook_in_a_worktree(write):
    git("worktree", "add", "../tree")
    call = f"{shlex.quote(sys.executable)} -m qnet diff --all --rev main"
    hook = f"#!/bin/sh\n{call} models/m.yaml -o ../top.txt && cd models && {call} m.yaml -o ../../below.txt\n"
    os.chmod("../" + write(hook, "repo/.git/hooks/pre-commit"), 0o755)
    write("20\n60\n", "tree/models/data/times.csv")
    commit("-C", "../tree")
    for name in ("top", "below"):
        assert DOUBLED in " ".join(Path(f"../{name}.txt").read_text(encoding="utf-8").split())


def test_a_working_tree_known_only_by_the_environment(cli, monkeypatch):
    os.rename(".git", "../store")
    monkeypatch.setenv("GIT_DIR", "../store")
    monkeypatch.setenv("GIT_WORK_TREE", ".")
    assert DOUBLED in diff(cli).words


def test_bytes_come_back_whole_and_within_their_limit():
    packed = gzip.compress(b"10\r\n30\r\n")
    Path("models/times.csv.gz").write_bytes(packed)
    commit()
    revision = find_revision("HEAD", "models/m.yaml")
    assert revision.read_bytes("models/./times.csv.gz") == packed
    with pytest.raises(qnet.ModelError, match="larger than the limit"):
        revision.read_bytes("models/times.csv.gz", 10)
