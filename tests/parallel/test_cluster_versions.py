"""A cluster on which qnet is missing, or is another version."""

from types import SimpleNamespace

import pytest

import qnet
from qnet.parallel.cluster import Cluster
from qnet.parallel.cluster_versions import check_versions

SAME, ABSENT = qnet.__version__, ModuleNotFoundError("No module named 'qnet'")


def client(scheduler, *workers):
    def run_on_scheduler(*_):
        if isinstance(scheduler, Exception):
            raise scheduler
        return scheduler

    answers = {f"w{index}": answer for index, answer in enumerate(workers)}
    return SimpleNamespace(run_on_scheduler=run_on_scheduler, run=lambda *_, **__: answers, nthreads=dict)


@pytest.mark.parametrize(
    ("answers", "faults"),
    [
        ((ABSENT, SAME), ["the scheduler has no qnet"]),
        (("0.0.1", SAME), ["the scheduler has qnet 0.0.1"]),
        (
            (SAME, ABSENT, SAME, "0.0.1", ABSENT),
            ["the workers w0 and w3 have no qnet", "the worker w2 has qnet 0.0.1"],
        ),
    ],
)
def test_each_wrong_machine_is_named(answers, faults):
    with pytest.raises(qnet.ModelError) as caught:
        check_versions(client(*answers), "there")
    assert [problem.cause for problem in caught.value.problems] == faults


def test_a_machine_that_does_not_answer_is_not_blamed():
    check_versions(
        client(ValueError("this handler is blocked"), OSError("the worker stopped"), SAME), "there"
    )


def test_a_worker_that_joins_later_is_held_to_the_version(monkeypatch):
    def submit(function, *arguments, pure):
        def result(timeout):
            with monkeypatch.context() as worker:
                worker.setattr("qnet.parallel.cluster.__version__", "0.0.1")
                return function(*arguments)

        return SimpleNamespace(result=result)

    pytest.importorskip("distributed")
    late = client(SAME, "0.0.1")
    late.submit = submit
    with pytest.raises(qnet.ModelError, match=r"the worker w0 has qnet 0\.0\.1"):
        list(Cluster(late, "there").map(abs, [-1]))
