from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from qnet.model.errors import ModelError
from qnet.tables.options import ReadOptions
from qnet.tables.reading import parse_table
from qnet.tables.timestamps import read_timestamps
from tests.helpers import close


def read(rows, header="arrival", **options):
    """The times of the columns named arrival and departure, from the first arrival, and the warnings."""
    table = parse_table(
        "\n".join([header, *rows]).encode(), "file", ["arrival"], ReadOptions(delimiter="|", **options)
    )
    columns = [column for column, name in enumerate(table.names) if name in ("arrival", "departure")]
    times = read_timestamps(table, columns)
    table.finish()
    return [(one.values - times[0].values[0]).tolist() for one in times], table.notes


def moments(start, count=60, step=23 * 60 + 7, zone="UTC"):
    first = datetime.fromisoformat(start).replace(tzinfo=UTC)
    return [(first + timedelta(seconds=step * k)).astimezone(ZoneInfo(zone)) for k in range(count)], [
        step * k for k in range(count)
    ]


@pytest.mark.parametrize("start", ["1999-12-31 15:00", "2024-02-28 20:00"])
@pytest.mark.parametrize(
    "form",
    [
        *("%H:%M:%S", "%I:%M:%S %p", "%b %e %H:%M:%S", "%m/%d %H:%M:%S", "%a %b %d %H:%M:%S UTC %Y"),
        *(
            "%d/%m/%y %H:%M:%S",
            "%m/%d/%y %I:%M:%S %p",
            "%y-%m-%d %H:%M:%S",
            "%d.%m.%y %H:%M:%S",
            "%d-%b-%y %H:%M:%S",
        ),
        *(
            "%Y%m%d%H%M%S",
            "%Y%m%d%H%M%S000",
            "%Y%m%d_%H%M%S",
            "%Y%m%dT%H%M%SZ",
            "%y%m%d%H%M%S",
            "%Y%m%d %H:%M:%S",
        ),
        *("%Y/%m/%d %H:%M:%S.000", "%H%M%S", "%Y-%m-%d %H:%M:%S IST"),
    ],
)
def test_midnight_the_new_year_and_a_leap_day_pass_in_any_spelling(start, form):
    times, seconds = moments(start, 200)
    assert read([one.strftime(form) for one in times])[0] == [close(seconds)]


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%y%m%d", "%Y%m%d", "%d/%m/%Y", "%b %d, %Y", "%Y-%m-%d 00:00:00"]
)
def test_a_column_of_dates_gives_the_day_and_a_visit_may_pass_midnight(form):
    times, seconds = moments("1999-12-30 15:00", step=5 * 3600 + 7)
    rows = [f"{one:{form}}|{one:%H:%M:%S}|{one + timedelta(hours=2):%H:%M:%S}" for one in times]
    assert read(rows, "date|arrival|departure") == ([seconds, [one + 7200 for one in seconds]], [])


@pytest.mark.parametrize(
    ("start", "zone"),
    [
        ("2026-10-24 22:00", "Europe/Berlin"),
        ("2026-03-28 22:00", "Europe/London"),
        ("2026-11-01 03:00", "America/Chicago"),
        ("2026-10-03 13:00", "Australia/Sydney"),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_both_changes_of_the_clocks(start, zone, step):
    times, seconds = moments(start, step=7 * 60, zone=zone)
    stays = [(one.astimezone(UTC) + timedelta(minutes=9)).astimezone(one.tzinfo) for one in times]
    expected = np.array(seconds[::step]) - seconds[::step][0]
    for form, options in (
        ("%F %T", {"timezone": zone}),
        ("%d.%m.%Y %T", {"timezone": zone}),
        ("%F %T %Z", {}),
    ):
        rows = [f"{one:{form}}|{end:{form}}" for one, end in zip(times, stays, strict=True)][::step]
        assert read(rows, "arrival|departure", **options)[0] == [close(expected), close(expected + 540)]
    assert "--timezone" in read([f"{one:%F %T}" for one in times[::step]])[1][0]


def test_what_the_clock_leaves_open_is_said():
    days = ["09:00:00", "13:00:00", "17:00:00"] * 2
    assert "--date" in read(days)[1][0]
    assert read(["00:10:00", "23:50:00", "00:00:00", "23:40:00", "00:20:00", "23:45:00"])[0] == [
        [0, -1200, -600, -1800, 600, -1500]
    ]
    assert "28 days" in read(["Feb 28 23:59:00", "Mar  1 00:00:00"])[1][0]
    assert "skipped" in read(["2026-03-29 02:30:00", "2026-03-29 03:30:00"], timezone="Europe/Berlin")[1][0]
    assert read(["2026-02-02 10:00 IST", "2026-02-02 10:00 UTC"], timezone="Asia/Kolkata")[0] == [[0, 19800]]
    assert read(["25:00:00", "49:00:00"])[0] == [[0, 86400]]


@pytest.mark.parametrize(
    ("rows", "header", "message"),
    [
        (
            ["2026-02-02 10:00 IST", "2026-02-02 10:00 UTC"],
            "arrival",
            "file:2: 'IST' may be one of several zones.*--timezone",
        ),
        (["01/02/03 10:00", "02/02/03 10:00"], "arrival", "--date-order dmy or --date-order mdy"),
        (["2026-02-02 10:00|9999-12-31 00:00"], "arrival|departure", '--missing "9999-12-31 00:00"'),
        (["1770000000", "0", "1770000009", "1770000011"], "arrival", "file:3: .*--missing 0"),
        (["2026-02-02|1980-05-05|10:00:00"], "seen|born|arrival", "'seen' or 'born'; name one with --date"),
        (["2026-02-02|100", "2026-02-02|900", "2026-02-03|200"], "date|arrival", "--unit"),
        (["10:00:00"] * 20 + ["2026-02-02 10:00:00"], "arrival", "file:22: "),
        ([f"Feb {'9' * 40} 10:00"], "arrival", "file:2: "),
        (["2026-02-02 10:00|35"], "arrival|departure", "--duration"),
    ],
)
def test_or_else_asked(rows, header, message):
    with pytest.raises(ModelError, match=message):
        read(rows, header)
