"""Who is told how long work goes."""


class Observer:
    def compiling(self) -> None:
        """The simulator is about to be compiled."""

    def progress(self, done: float, total: float) -> None:
        """``total`` may grow."""
