"""Internal: the command line, one thin module a command."""

from __future__ import annotations

import atexit
import contextlib
import gc
import importlib
import logging
import os
import sys

import click

from qnet import __version__
from qnet.cli import console
from qnet.cli.console import FAULT, INTERRUPTED, PIPE_CLOSED, WRONG_INPUT
from qnet.model.errors import ModelError, fault_text
from qnet.model.text import printable, suggestion
from qnet.tables.file_guard import OverwriteError, guarding

COMMANDS = (
    *("init", "solve", "serve", "simulate", "sweep", "size", "check", "diff"),
    *("fit", "observe", "calibrate", "schema"),
)
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _Commands(click.Group):
    """Imports a command's module only to run it."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            command: click.Command = importlib.import_module(f"qnet.cli.{cmd_name}").command
            return command
        if ctx.resilient_parsing:
            return None
        is_model = cmd_name.endswith((".yaml", ".yml"))
        remedy = f"did you mean 'qnet solve {cmd_name}'?" if is_model else suggestion(cmd_name, COMMANDS)
        raise click.UsageError(printable(f"unknown command '{cmd_name}'; {remedy}"), ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="qnet", message="%(prog)s %(version)s")
def qnet() -> None:
    """Queueing networks described in YAML: solve them, draw them, keep them under regression.

    \b
    Example:
      qnet init
      qnet solve model.yaml --diagram model.svg
    """


def run(arguments: list[str] | None = None) -> int:
    """Run one command line and give its exit status. Whatever goes wrong ends in a message."""
    try:
        with guarding(), console.showing_warnings():
            return int(qnet.main(arguments, prog_name="qnet", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return WRONG_INPUT
    except (ModelError, OverwriteError) as error:
        console.warn(str(error))
        return WRONG_INPUT
    except (click.Abort, KeyboardInterrupt):
        console.warn("qnet: interrupted")
        return INTERRUPTED
    except console.PipeClosed:
        return PIPE_CLOSED
    except MemoryError as error:
        console.warn(fault_text(error))
        return WRONG_INPUT
    except Exception as error:
        if os.environ.get("QNET_TRACEBACK"):
            raise
        console.warn(fault_text(error))
        return FAULT


def main() -> None:
    # BLAS reads these when numpy loads. Its threads gain nothing on small matrices, and spin on a busy machine.
    for name in _BLAS_THREADS:
        os.environ.setdefault(name, "1")
    # A large model is millions of objects that all stay alive; looking for cycles among them is time lost.
    gc.set_threshold(500_000, 20, 100)
    # Once glibc has freed a block this large it reuses smaller ones, where it would map each array's pages anew.
    bytes(16 * 2**20)
    # qnet reports through its own messages; matplotlib's and Dask's logs would only bury them.
    logging.disable()
    console.prepare()
    status = run()
    # On its way out Python would search all of numba's objects for cycles, for longer than a short run takes.
    gc.freeze()
    sys.exit(status)


def script() -> None:
    """The installed command, which ends without freeing its objects one by one: a twentieth of a short solve."""
    statuses: list[int] = []
    # Exit handlers run last to first, so those of the libraries that a command imports still do their work.
    atexit.register(_leave, statuses)
    try:
        main()
    except SystemExit as leaving:
        statuses += [leaving.code] if isinstance(leaving.code, int) else []
        raise


def _leave(statuses: list[int]) -> None:
    if not statuses:
        return
    # If a stream cannot be flushed, Python ends as usual, and says so.
    with contextlib.suppress(OSError, ValueError):
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        os._exit(statuses[0])
