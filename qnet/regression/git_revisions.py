"""Files as they were at a git revision."""

from __future__ import annotations

import os
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from qnet.model import limits
from qnet.model.errors import ModelError, refusal
from qnet.model.text import quoted
from qnet.regression.repositories import checkouts_above
from qnet.tables.encodings import decode
from qnet.tables.file_guard import note_input
from qnet.tables.text_files import check_size

# git sets these for a hook. They hold only in the hook's own folder, and only for its own repository.
_LOCATIONS = (
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_COMMON_DIR",
    "GIT_INDEX_FILE",
    "GIT_PREFIX",
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
)
_BLOB = re.compile(rb"([0-9a-f]+) blob (\d+)\n")
_LFS_POINTER = b"version https://git-lfs.github.com/spec/"


class _Answer(NamedTuple):
    """What git printed, or None if it failed, and its standard error on one line."""

    output: bytes | None
    complaint: str

    @property
    def text(self) -> str:
        return os.fsdecode(self.output or b"").rstrip("\r\n")


class _Git(NamedTuple):
    """How to call git for one repository. ``option`` is the place that errors name."""

    folder: str
    environment: Mapping[str, str]
    option: str

    def ask(self, *arguments: str, given: bytes = b"") -> _Answer:
        try:
            done = subprocess.run(
                ["git", "-C", self.folder, *arguments],
                input=given,
                env=self.environment,
                capture_output=True,
                check=False,
            )
        except OSError:
            raise refusal(self.option, "git is not on the PATH; install it, or name two files") from None
        complaint = " ".join(done.stderr.decode(errors="replace").split())
        return _Answer(None if done.returncode else done.stdout, complaint)

    def resolve(self, revision: str) -> _Answer:
        return self.ask("rev-parse", "--verify", "--quiet", "--end-of-options", revision)

    def failure(self, what: str, answer: _Answer, remedy: str) -> ModelError:
        """An error that ends in git's own words, if it had any, since they may end in a command to copy."""
        said = f". git says: {answer.complaint}" if answer.complaint else ""
        return refusal(self.option, f"{what}; {remedy}{said}")


class Revision(NamedTuple):
    """A commit of one repository. ``name`` is what was asked for, or the remote's branch that stood in for it."""

    name: str
    commit: str
    root: Path
    git: _Git

    def read_text(self, path: str, most_bytes: int = limits.TABLE_BYTES) -> str:
        return decode(self.read_bytes(path, most_bytes), f"{self.name}:{path}")

    def read_bytes(self, path: str, most_bytes: int = limits.TABLE_BYTES) -> bytes:
        """The content of a file at this commit. Neither the file nor its folder need exist today."""
        note_input(path, path)
        # First by the links of that commit, then by those of today, which may lead into another repository.
        content = self._content(Path(os.path.abspath(path)), path, most_bytes)
        if content is not None:
            return content
        real = Path(os.path.realpath(path))
        holder = self if real.is_relative_to(self.root) else find_revision(self.name, path)
        return holder._read_own(real, path, most_bytes)

    def _read_own(self, whole: Path, path: str, most_bytes: int) -> bytes:
        """Read a file of this repository, or of a submodule at the commit that this one pins."""
        content = self._content(whole, path, most_bytes)
        inner = [one for one in checkouts_above(whole) if self.root in one.parents]
        if content is None and inner:
            pinned = self.git.resolve(f"{self.commit}:{inner[-1].relative_to(self.root).as_posix()}").text
            if pinned:
                git = self.git._replace(folder=str(inner[-1]))
                return Revision(self.name, pinned, inner[-1], git)._read_own(whole, path, most_bytes)
        if content is None:
            raise refusal(
                self.git.option,
                f"{os.path.normpath(path)} does not exist at that revision; choose another, or name two files",
            )
        return content

    def _content(self, whole: Path, path: str, most_bytes: int) -> bytes | None:
        if not whole.is_relative_to(self.root):
            return None
        name = whole.relative_to(self.root).as_posix()
        question = os.fsencode(f"{self.commit}:{name}\n")
        answer = self.git.ask("cat-file", "--batch-check", "--follow-symlinks", given=question)
        if blob := _BLOB.fullmatch(answer.output or b""):
            check_size(f"{self.name}:{path}", int(blob[2]), most_bytes)
            answer = self.git.ask("cat-file", "blob", blob[1].decode())
            if (answer.output or b"").startswith(_LFS_POINTER):
                answer = self.git.ask("cat-file", "--filters", f"--path={name}", blob[1].decode())
            if answer.output is not None:
                check_size(f"{self.name}:{path}", len(answer.output), most_bytes)
                return answer.output
        if answer.output is None or answer.complaint:
            raise self.git.failure(f"git cannot read {path}", answer, "fetch it, or name two files")
        return None


def find_revision(revision: str, path: str) -> Revision:
    """Look a revision up in the repository that holds ``path``.

    A branch that exists only on a remote, as in most CI checkouts, is found there: ``origin/main`` for ``main``.
    """
    git, root = _repository(path, f"--rev {revision}")
    answer = git.resolve(f"{revision}^{{commit}}")
    if answer.text:
        return Revision(revision, answer.text, root, git)
    remotes = [] if revision.startswith("HEAD") else ["origin", *git.ask("remote").text.split()]
    found = {
        f"{remote}/{revision}": commit
        for remote in dict.fromkeys(remotes)
        if (commit := git.resolve(f"refs/remotes/{remote}/{revision}^{{commit}}").text)
    }
    if f"origin/{revision}" in found or len(found) == 1:
        return Revision(*next(iter(found.items())), root, git)
    remedy = "check its name, or fetch it"
    if found:
        remedy = f"write {' or '.join(found)}"
    elif git.ask("rev-parse", "--is-shallow-repository").text == "true":
        remedy = "this clone is shallow, so fetch it, as with fetch-depth: 0 on GitHub"
    raise git.failure(f"git knows no revision {quoted(revision)}", answer, remedy)


def _repository(path: str, option: str) -> tuple[_Git, Path]:
    """How to call git for the repository around ``path``, and the root of its working tree."""
    whole = Path(os.path.realpath(path))
    folder = next(one for one in whole.parents if os.path.isdir(one))
    unplaced = {name: value for name, value in os.environ.items() if name not in _LOCATIONS}
    git = _Git(str(folder), unplaced, option)
    answer = git.ask("rev-parse", "--show-toplevel")
    if answer.text:
        return git._replace(folder=answer.text), Path(os.path.realpath(answer.text))
    if "GIT_DIR" in os.environ:
        # A working tree with no .git of its own is known only by these variables.
        git = _Git(os.curdir, dict(os.environ), option)
        if (top := git.ask("rev-parse", "--show-toplevel").text) and whole.is_relative_to(top):
            return git, Path(top)
    if checkouts_above(whole):
        raise git.failure(f"git cannot open the repository of {path}", answer, "mend that, or name two files")
    raise git.failure(f"{path} is not in a git repository", answer, "name two files instead")
