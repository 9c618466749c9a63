import multiprocessing
import os
import signal
import sys

import pytest

import qnet
from qnet.parallel.executors import Executor

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks workers")


def mapped(function, items):
    return list(Executor(2).map(function, items, holds_lock=True))


def test_the_work_of_a_killed_process_is_done_again(tmp_path):
    def square(number):
        if number in (3, 6) and not (mark := tmp_path / str(number)).exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    assert mapped(square, range(9)) == [0, 1, 4, 9, 16, 25, 36, 49, 64]
    assert len(list(tmp_path.iterdir())) == 2
    assert not multiprocessing.active_children()


def test_work_that_always_kills_its_process_is_a_clear_error():
    with pytest.raises(qnet.ModelError, match=r"died on the same cases.*use fewer workers"):
        mapped(lambda number: os._exit(1) if number == 2 else number, range(5))
    assert not multiprocessing.active_children()


def test_an_error_in_a_worker_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        mapped(lambda number: 1 / number, [2, 1, 0, 3])
