"""Models and shortcuts that many tests share."""

import io
import subprocess
from pathlib import Path

import numpy as np
import pytest

import qnet

ROOT = Path(__file__).parent.parent

SHOP = """\
name: Web shop
params:
  load: 120/s
nodes:
  web: {kendall: M/M/4, service_time: 12ms}
  db: {kendall: M/M/1, service_rate: 250/s}
  gateway: {type: delay, service_time: 80ms}
arrivals:
  web: $load
routing:
  web: {db: 0.5, gateway: 5%, exit: 0.45}
  db: web
"""


def solved(text, *metrics, method="approximate", **options):
    """By the formulas alone, unless a method is named."""
    return qnet.solve(qnet.loads(text), metrics=metrics, method=method, **options)


def station(node, arrivals, *metrics, **options):
    """The result for one node ``q``, from the insides of its braces."""
    return solved(f"nodes: {{q: {{{node}}}}}\narrivals: {{q: {arrivals}}}", *metrics, **options)


def errors(text, **options):
    with pytest.raises(qnet.ModelError) as caught:
        qnet.loads(text, **options)
    return [str(problem).removeprefix("<model>:") for problem in caught.value.problems]


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


def stationary(size, moves):
    """The long-run share of each state of a chain, from its moves as (source, target, rate)."""
    balance = np.zeros((size, size))
    for source, target, rate in moves:
        balance[target, source] += rate
        balance[source, source] -= rate
    balance[0] = 1
    return np.linalg.solve(balance, np.eye(size)[0])


def workbook(**sheets):
    """The bytes of an .xlsx file with these rows on each sheet."""
    import openpyxl

    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def git(*arguments):
    subprocess.run(
        ["git", "-c", "user.name=t", "-c", "user.email=t@example.org", *arguments],
        check=True,
        capture_output=True,
    )
