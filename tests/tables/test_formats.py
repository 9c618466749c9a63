import bz2
import gzip
import io
import lzma
import zipfile
from datetime import time, timedelta

import numpy as np
import openpyxl
import pytest

from qnet.model import limits
from qnet.model.errors import ModelError
from qnet.tables.options import ReadOptions
from qnet.tables.reading import parse_table
from qnet.tables.samples import DURATION_NAMES, read_samples
from tests.helpers import close, workbook


def read(data, column=None, weight=None, **options):
    data = data.encode() if isinstance(data, str) else data
    table = parse_table(data, "file", [column] if column else DURATION_NAMES, ReadOptions(**options))
    return read_samples(table, column, weight), table


def values(*arguments, **options):
    return read(*arguments, **options)[0].values.tolist()


def mean(*arguments, **options):
    found = read(*arguments, **options)[0]
    return np.average(found.values, weights=found.weights)


def zipped(data, names=("times.csv",)):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_a_packed_file_reads_like_its_content_within_the_limit(pack, monkeypatch):
    packed = pack(b"duration\n" + b"1.5\n" * 1000)
    assert values(packed) == [1.5] * 1000
    with pytest.raises(ModelError, match="cut off"):
        values(packed[:-12])
    monkeypatch.setattr(limits, "TABLE_BYTES", 2000)
    with pytest.raises(ModelError, match="unpacks to more than the limit"):
        values(packed)


def test_a_workbook_keeps_the_meaning_of_its_cells():
    rows = [
        ["Handle times"],
        [],
        ["id", "duration"],
        [1, 1.234],
        [2, "2,5"],
        [3, time(0, 2, 55)],
        [4, timedelta(hours=26)],
    ]
    data = workbook(Notes=[["see the next sheet"], ["and this"]], March=rows, April=[["duration"], [7]])
    found, table = read(data, unit="s")
    assert (found.values.tolist(), table.lines) == ([1.234, 2.5, 175, 93600], [4, 5, 6, 7])
    assert "--sheet April" in table.notes[0]
    assert values(data, sheet="april") == values(data, sheet="3") == [7]
    with pytest.raises(ModelError, match="did you mean 'April'"):
        values(data, sheet="Apirl")


def test_a_workbook_is_held_to_the_limits_before_it_is_read(monkeypatch):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(file)
    with pytest.raises(ModelError, match="over the limit"):
        values(file.getvalue())
    monkeypatch.setattr(limits, "TABLE_BYTES", 10_000)
    with pytest.raises(ModelError, match="unpacks to more than the limit"):
        values(workbook(One=[[1]] * 1000))


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (
            '::1 - - [02/Feb/2026:10:00:00 +0100] "GET /a b HTTP/1.1" 200 5 "-" "A \\"B\\" (C, D; E)" {}\n',
            "10",
        ),
        ('shop.test:443 ::1 - amy [02/Feb/2026:10:00:00 +0100] "GET / HTTP/2" 200 5 rt={} up="-"\n', "rt"),
        ('time=2026-02-02T10:00:00Z msg="a, b; c=d" took={} empty= ok=true\n', "took"),
        ("Feb  2 10:00:00 web app[7]: done with it path=/a?x=1,2 took={}\n", "took"),
        ("[2026-02-02 10:00:00,123] INFO status=200, took={}, size=4\n", "took"),
    ],
)
def test_server_logs(text, column):
    assert values("".join(text.format(took) for took in (0.5, 1.25, 3)), column) == [0.5, 1.25, 3]


@pytest.mark.parametrize(
    "text",
    [
        "zone,duration\nx|1,4\ny|2,5\nx|3,6\n",
        "tags,duration\na;b,4\nc;d,5\ne;f,6\n",
        "url,duration\n/a?x=1 y=2,4\n/a?x=1 y=3,5\n/b c=1,6\n",
        'duration,note\n4,"5 inch\n5,b\n6,c\n',
        'duration,note\n4,"a\n5,b\n6,c"\n',
        'note,duration\n"a,4\nb,5\n"c,6\n',
        'duration,note\n4,"a\nlonger note, too"\n5,5" disk\n6,c\n',
        "step,duration\nDuration,4\nwork,5\nrest,6\n",
        "day,duration\n1,4\nWeek total,4\n2,5\n3,6\nTotal for March,15\n",
        "team,duration\nred,4\nblue,5\ntotal recall,6\nGrand Total,15\n",
        "day,duration\n1,4\n2,5\n3,6\nYhteensä,15\n",
        "pool,duration\nmain,4\navg pool,5\navg pool,6\n",
        "count,duration\n1,4\n2,5\n3,6\n",
        "value,unit\n4000,ms\n5,s\n0.1,min\n",
    ],
)
def test_no_row_is_lost_invented_or_split_wrongly(text):
    found = read(text)[0]
    assert (found.values.tolist(), found.weights) == ([4, 5, 6], None)


def test_a_point_between_thousands_is_settled_or_asked():
    with pytest.raises(ModelError, match=r"file:3: the point in '1\.200'.*--decimal comma"):
        values("id;duration\n1;935\n2;1.200\n")
    assert values("id;duration\n1;935\n2;1.200\n", decimal="comma") == [935, 1200]
    assert values("share;duration\n0,5;935\n0,25;1.200\n", "duration") == [935, 1200]
    assert values("id,duration\n1,3\n2,1.234\n") == [3, 1.234]
    found, table = read("id;duration\n1;935\n2;1.200\n", in_model=True)
    assert (found.values.tolist(), "decimal: comma" in table.notes[0]) == ([935, 1.2], True)


@pytest.mark.parametrize(
    ("name", "encoding"), [("приёмная", "cp1251"), ("受付窓口", "shift_jis"), ("Łódź", "cp1250")]
)
def test_a_code_page_is_never_guessed_in_silence(name, encoding):
    data = f"desk,duration\n{name},1\n".encode(encoding)
    assert "--encoding" in read(data)[1].notes[0]
    table = read(data, encoding=encoding)[1]
    assert (table.columns[0], table.notes) == ([name], [])
    assert read("desk,duration\nBüro,1\n".encode("cp1252"))[1].notes == []


ROWS = "kind,status,duration\nget,200,1\nput,200.0,2\nGET,500,4\nget,200,-1\nget,404,8\n"


def test_where_and_missing_choose_rows():
    assert values(ROWS, where=("status=200",), missing=("-1",)) == [1, 2]
    assert values(ROWS, where=("status=500", "status = 404", "kind!=put")) == [4, 8]
    assert values('{"a": {"k": "x"}, "duration": 1}\n{"a": {"k": "y"}, "duration": 2}', where=("a.k=y",)) == [
        2
    ]
    with pytest.raises(ModelError, match="did you mean 'put'"):
        values(ROWS, where=("kind=putt",))
    with pytest.raises(ModelError, match=r"file:5: .*--missing -1"):
        values(ROWS)
    assert read(ROWS, where=("kind=get",), missing=("-1",), unit="ms")[1].account() == (
        "Read 2 of 5 rows of file where kind is 'get' and duration has a value: times from 'duration' in ms. "
        "Not used: 'status'."
    )


@pytest.mark.parametrize(
    ("text", "weight"),
    [
        ("minutes,count\n1,3000\n5,1000\n9,0\n", None),
        ('duration,Frequency,cumulative\n1,"3,000",3000\n5,"1,000",4000\n', None),
        ("Anzahl;duration\n3.000;1\n1.000;5\n", None),
        ("duration,share\n1,75%\n5,25%\n", None),
        ("duration,calls\n1,30\n5,10\n", None),
        ("seen,took\n0.75,1\n0.25,5\n", "seen"),
    ],
)
def test_frequencies_weigh_their_times(text, weight):
    assert mean(text, weight=weight) == close(2)


def test_a_count_of_something_else_is_no_weight():
    found, table = read("id,duration,count\n7,1,3\n8,5,1\n")
    assert (found.weights, "--weight count" in table.notes[0]) == (None, True)
    assert mean("duration,count\n1,3\n5,1\n", weight="none") == 3


def scrape(name, labels, counts, total):
    buckets = zip(("0.1", "0.5", "+Inf"), counts, strict=True)
    lines = [f'{name}_bucket{{{labels}le="{bound}"}} {count}' for bound, count in buckets]
    return "\n".join([f"# TYPE {name} histogram", *lines, f"{name}_sum{{{labels[:-1]}}} {total}", "up 1", ""])


def test_a_prometheus_histogram_keeps_its_mean_and_its_buckets():
    text = scrape("db_seconds", 'op="read",', (60, 90, 100), 25) + scrape(
        "db_seconds", 'op="put",', (0, 100, 100), 45
    )
    found = read(text)[0]
    assert (mean(text), found.unit, found.weights[found.values <= 0.5].sum()) == (
        close(0.35),
        "s",
        close(190),
    )
    assert mean(text, where=("op=put",)) == close(0.45)
    text += scrape("gc_milliseconds", "", (10, 10, 10), 0.2)
    assert mean(text, "gc_milliseconds") == close(2e-5)
    with pytest.raises(ModelError, match="'db_seconds' or 'gc_milliseconds'"):
        mean(text)
    with pytest.raises(ModelError, match="the sum does not agree"):
        mean(scrape("db_seconds", "", (10, 10, 10), 5))


def test_other_histograms_are_taken_at_their_midpoints():
    assert (
        mean("le,count\n2,10\n4,30\n10,40\n") == mean("time,count\n0-2,10\n2-4,20\n4-10,10\n") == close(3.5)
    )
    with pytest.raises(ModelError, match="no end"):
        mean("time,count\n0-2,10\n2-4,20\n4+,10\n")


def test_k6_needs_no_option_and_a_mix_of_metrics_is_said():
    rows = [("http_reqs", 1), ("http_req_duration", 30), ("data_sent", 90), ("http_req_duration", 50)]
    table = "metric_name,timestamp,metric_value\n" + "".join(
        f"{name},1770000000,{value}\n" for name, value in rows
    )
    lines = '{"type":"Metric","metric":"http_req_duration","data":{"type":"trend"}}\n' + "".join(
        f'{{"type":"Point","metric":"{name}","data":{{"time":"2026-02-02T10:00:00Z","value":{value}}}}}\n'
        for name, value in rows
    )
    assert (
        values(table)
        == values(lines)
        == values(lines, "data.value", where=("metric=http_req_duration",))
        == [0.03, 0.05]
    )
    assert "--where metric_name=http_req_duration" in read(table, "metric_value")[1].notes[0]
