"""Files as servers, planning tools and spreadsheets write them."""

import io
from datetime import date, time

import openpyxl
import pytest

from qnet.measurement.logs import read_log
from qnet.tables.options import ReadOptions
from tests.helpers import close
from tests.tables.test_formats import mean, read, values

REQUEST = '10.0.0.1 - - [14/Mar/2026:09:00:{:02} +0000] "GET / HTTP/1.1" 200 512 {}\n'
HAPROXY = "Mar 14 09:00:09 lb haproxy[1]: 10.0.1.2:333 [14/Mar/2026:09:00:0{}.500] in app/a {}\n"
SIMMER = "name,start_time,end_time,activity_time,finished\na,1,4,2,TRUE\nb,2,2,0,FALSE\nc,-1,NA,NA,FALSE\n"


@pytest.fixture(autouse=True)
def _beside_the_files(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def log(write, content, unit=None, **stated):
    return read_log(write(content, "log.csv"), stated, ReadOptions(unit=unit))


def visits(write, content, **stated):
    """Each arrival since the first, and each stay."""
    found = log(write, content, **stated)
    return (found.arrival - found.arrival[0]).tolist(), (found.departure - found.arrival).tolist()


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        (REQUEST.format(0, "0.1 0.5") + REQUEST.format(1, "0.1, 0.2 0.7"), "9", [0.5, 0.7]),
        (HAPROXY.format(0, '1/0/3/6/100 200 27 - - ---- 1/1/1/1/0 0/0 "GET / HTTP/1.1"'), None, [0.1]),
        (HAPROXY.format(0, "20/0/5007 212 -- 0/0/0/0/3 0/0"), "Tw", [0.02]),
        ("msg=done duration=2s\nmsg=idle level=warn\nmsg=done duration=4s\n", None, [2, 4]),
        ("#Version: 1.0\n#Fields: date cs-method time-taken\n2026-03-14 GET 15\n", "time-taken", [15]),
        (SIMMER, None, [2]),
        ("Duration (min)\n3:00\n:45\n", None, [180, 45]),
        ("Duration (hh:mm)\n3:00\n", None, [10_800]),
        ("duration,retry_count\n1,0\n2,3\n3,1\n", None, [1, 2, 3]),
    ],
)
def test_the_times_in_an_export(text, column, expected):
    assert values(text, column) == close(expected)


@pytest.mark.parametrize("header", ["num_calls", "request_count", "No. of customers", "# of jobs"])
def test_a_count_of_jobs_weighs_rising_times(header):
    assert mean(f"duration,{header}\n1,50\n2,30\n3,15\n10,5\n") == close(2.05)


def test_a_first_class_begins_at_zero():
    assert mean("duration,count\n<10,2\n10-20,1\n20-30,1\n") == close(12.5)


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("percentile,latency\n50,10\n90,50\n99,200\n", None, "percentiles"),
        ("duration,num_calls\n2,30\n1,50\n3,15\n", None, "--weight num_calls"),
        (REQUEST.format(0, "1") + REQUEST.format(1, "hit 2"), "7", "shifted"),
        (
            "timeStamp,elapsed,label,responseMessage\n1,5,a,OK\n1,9,b,Number of samples in transaction : 1\n",
            None,
            "label!=b",
        ),
    ],
)
def test_a_doubt_is_a_warning(text, column, words):
    assert words in " ".join(read(text, column)[1].notes)


@pytest.mark.parametrize(
    "text",
    [
        "day,duration\nMon,1\nMon,2\nMon Total,3\nTue,3\nTue,4\nTue Total,7\nGrand Total,10\n",
        "queue,duration\na,1\nb,2\nc,3\nd,4\nAll queues,10\n",
        "queue,duration\na,1\nb,2\nc,3\nd,4\n,10\n",
    ],
)
def test_sums_among_named_rows_are_left_out(text):
    assert values(text) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "stay"),
    [
        ("weekday,arrival,departure\nSun,09:00:00,09:05:00\nMon,09:00:00,09:05:00\n", 300),
        ("year,month,day,arrival,departure\n2026,3,31,09:00:00,09:05:00\n2026,4,1,09:00:00,09:05:00\n", 300),
        (
            "arrival_date,arrival_time,end_date,end_time\n"
            "2026-03-14,09:00,2026-03-16,10:00\n2026-03-15,09:00,2026-03-17,10:00\n",
            49 * 3600,
        ),
    ],
)
def test_clock_times_find_their_days(write, text, stay):
    assert visits(write, text) == ([0, 86_400], [stay, stay])


def test_a_merged_date_holds_for_each_of_its_rows(write):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["date", "arrival", "departure"])
    for day, hour in ((date(2026, 3, 14), 8), (None, 9), (date(2026, 3, 15), 8)):
        book.active.append([day, time(hour), time(hour, 30)])
    book.active.merge_cells("A2:A3")
    book.save(file)
    assert visits(write, file.getvalue())[0] == [0, 3600, 86_400]


def test_apache_stamps_the_arrival_and_nginx_the_departure(write):
    apache = REQUEST.format(10, "1000000") + REQUEST.format(20, "3000000")
    nginx = REQUEST.format(10, "1.000") + REQUEST.format(20, "3.000")
    assert visits(write, apache, duration="8", unit="us") == ([0, 10], [1, 3])
    assert visits(write, nginx, duration="8", unit="s") == ([0, 8], [1, 3])


def test_a_job_that_simmer_has_not_let_in_is_no_visit(write):
    assert visits(write, SIMMER) == ([0, 1], [3, 0])


def test_an_abort_ends_an_activity_of_a_case(write):
    text = "Case ID,Activity,event,time\n1,a,start,0\n1,a,abort,1\n1,b,start,2\n1,b,complete,5\n"
    found = log(write, text, event="event")
    assert (found.names, found.departure.tolist(), found.jobs.tolist()) == (["a", "b"], [1, 5], [0, 0])


def test_a_visit_over_a_change_of_the_clocks_is_a_warning(write):
    rows = (("01:30", "01:50"), ("01:55", "03:05"), ("03:10", "03:20"))
    text = "arrival,departure\n" + "".join(f"2026-03-08 {begin},2026-03-08 {end}\n" for begin, end in rows)
    assert "--timezone" in log(write, text).notes[0]
    assert not log(write, text.replace("03-08", "03-09")).notes


def test_numbers_that_may_be_clock_times_are_a_warning(write):
    rows = "".join(f"{one},{one + 1}\n" for one in (930, 945, 1002, 1017, 1051, 1108))
    assert "colon" in log(write, f"arrival,departure\n{rows}").notes[0]
