import re
import shutil
import subprocess

import pytest

import qnet
from qnet.planning.load_curve import curve_by_method, load_curve
from tests.helpers import SHOP

NASTY = "<script>alert(1)</script> & $x$"
MODEL = (
    SHOP.replace("Web shop", f"'{NASTY}'").replace("gateway", f"'{NASTY}'")
    + "expect: [db.jobs < 1]\nscenarios: {peak: {set: {load: 150/s}}}\n"
)


def test_the_page_holds_everything_and_needs_no_network(cli, write):
    page = cli("solve", write(MODEL), "--format", "html").out
    assert (page.count("<svg"), page.count("<script")) == (3, 1)
    assert all(
        text in page
        for text in (
            "Response time against load",
            "Latency distribution",
            "Expectations",
            "not met: db.jobs is 1.5",
        )
    )
    assert not re.search(r'(?:src|href)="(?!#|data:)', page)


@pytest.mark.parametrize(
    "text",
    [
        SHOP.replace("120/s", "900/s"),
        "nodes: {q: {demand: 1}}\npopulation: 5\nthink_time: 9",
        "chain: {time: discrete, transitions: {a: {b: 0.5}, b: {a: 1}}}",
    ],
)
def test_every_kind_of_model_has_a_page(cli, write, text):
    assert "<svg" in cli("solve", write(text), "--format", "html").out


def test_a_notebook_shows_the_table_and_the_diagram():
    shown = qnet.solve(qnet.loads(MODEL))._repr_html_()
    assert ("<table>" in shown, "<svg" in shown, "<script" in shown) == (True, True, False)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_a_browser_the_table_sorts_and_the_page_fits_a_phone(cli, write, tmp_path):
    probe = """<script>
    document.body.style.width = "360px";
    [...document.querySelectorAll("th")].find((one) => one.textContent.trim() === "Response").click();
    const responses = [...document.querySelector("tbody").rows].map((row) => row.cells[6].textContent.trim());
    document.body.textContent = responses.join("|") + " in " + document.body.scrollWidth;
    </script></body>"""
    page = write(cli("solve", write(MODEL), "--format", "html").out.replace("</body>", probe), "page.html")
    command = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}/profile",
    ]
    shown = subprocess.run(
        [*command, "--dump-dom", (tmp_path / page).as_uri()],
        capture_output=True,
        text=True,
        timeout=90,
        check=True,
    ).stdout
    assert "80 ms|16.9 ms|7.69 ms in 360" in shown


def test_the_plots_draw_the_limits(cli, write):
    limits = "expect: [system.response_time_p99 < 400ms, system.response_time < 80ms, web.utilization < 90%]"
    load, latency = cli("solve", write(SHOP + limits), "--format", "html").out.split("Latency distribution")
    assert all(
        words in plot
        for plot in (load, latency)
        for words in ("wanted p99 &lt; 400ms", "wanted mean &lt; 80ms")
    )
    assert "web.utilization &lt; 90% breaks" in load
    model = qnet.loads(SHOP + limits)
    breaks = {one.text: load for load, one in load_curve(model, qnet.solve(model)).breaks}
    # Each request visits the four servers twice, for 12 ms.
    assert breaks["web.utilization < 90%"] == pytest.approx(0.9 * 4 / 0.024)


def test_the_load_curve_of_an_approximate_model_has_ranges_that_hold():
    # Behind M/D/1, a shorter constant service never waits, so Pollaczek and Khinchine give the whole time.
    nodes = {"a": {"kendall": "M/D/1", "service_time": 1}, "b": {"kendall": "M/D/1", "service_time": 0.9}}
    model = qnet.loads({"nodes": nodes, "arrivals": {"a": 0.5}, "routing": {"a": "b"}})
    result = qnet.solve(model, method="approximate")
    assert curve_by_method(model, result, "approximate").basis == "unchecked"
    curve = curve_by_method(model, result, "auto")
    assert curve.basis == "short runs" and len(curve.points) >= 8
    for load, system in curve.points:
        wanted = 1.9 + load / (2 * (1 - load))
        assert abs(system.response_time - wanted) <= 1.5 * system.ci["response_time"] < 0.3 * wanted
