"""How long-running work reports its progress."""


class ProgressListener:
    """Is called as work advances. This one does nothing; the command line's draws a bar."""

    def compiling(self) -> None:
        """The simulator is about to be compiled, which takes some seconds."""

    def progress(self, done: float, total: float) -> None:
        """``done`` of ``total`` units of work are finished. ``total`` may grow from one call to the next."""
