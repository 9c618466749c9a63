"""A file as it was at a git revision."""

from __future__ import annotations

import os
import subprocess

from qnet.model.errors import refusal
from qnet.model.text import quoted
from qnet.tables.encodings import decode


def read_at(revision: str, path: str) -> str:
    folder, name = os.path.split(os.path.realpath(path))
    option = f"--rev {revision}"

    def git(*arguments: str) -> bytes | None:
        try:
            done = subprocess.run(["git", "-C", folder, *arguments], capture_output=True, check=False)
        except OSError:
            raise refusal(option, "git is not on the PATH; install it, or name two files") from None
        return None if done.returncode else done.stdout

    if git("rev-parse", "--git-dir") is None:
        raise refusal(option, f"{path} is not in a git repository; name two files instead")
    commit = git("rev-parse", "--verify", "--quiet", "--end-of-options", f"{revision}^{{commit}}")
    if commit is None:
        raise refusal(option, f"git knows no revision {quoted(revision)}; check its name, or fetch it")
    content = git("cat-file", "blob", f"{commit.decode().strip()}:./{name}")
    if content is None:
        raise refusal(
            option, f"{path} does not exist at that revision; choose a later one, or name two files"
        )
    return decode(content, f"{revision}:{path}")
