import pytest

from qnet.model.errors import ModelError
from qnet.tables.options import ReadOptions
from qnet.tables.reading import parse_table
from qnet.tables.samples import DURATION_NAMES, read_samples
from tests.helpers import close


def samples(text, column=None, **spelling):
    table = parse_table(text.encode(), "file", DURATION_NAMES, ReadOptions(**spelling))
    return read_samples(table, column).values.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n1234.25\n3\n",
        "0,5\n1234,25\n3",
        "# measured\nwhatever\n\n 0.5\n1,234.25\n3\n\n",
        "Latencies, March 2026\nExported,2026-03-04\nid,Duration\n1,0.5\n2,1234.25\n3,3\n",
        "sep=;\nid;latency;note\n1;0,5;a, b\n2;1.234,25;\n3;3;\n;;\n",
        '"id","duration"\n"1","0,5"\n"2","1 234,25"\n"3","3"\n',
        "id\tlatency_ms\n1\t500\n2\t1234250\n3\t3000\nTotal\t1237750\n",
        "id,took\n,[ms]\n1,500\n2,1234250\n3,3000\n",
        "duration\n500 ms\n20:34.25\nPT3S\n",
        "id duration\n1  0.5\n2  1234.25\n3  3\n",
        "duration\n0.5\nduration\n1234.25\n3\n",
        '{"duration": 0.5}\n\n{"id": 2, "duration": "1234.25"}\n{"duration": 3}\n',
        '[\n {"a": {"duration": 0.5}},\n {"a": {"duration": 1234.25}}, {"a": {"duration": 3}}]',
    ],
)
def test_a_table_reads_alike_however_it_was_saved(text):
    assert samples(text) == close([0.5, 1234.25, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duration\nN/A\n0.5\n1\n", "file:2: duration has no value"),
        ("0.5\nabc\n0.7\n", "file:2: column 1: 'abc' is not a time"),
        ("1\n-2\n", "file:2: column 1: '-2' is negative"),
        ("1\ninf\n", "file:2: "),
        ("5ms\n7\n", "file:2: '7' has no unit"),
        ("1,250\n2,500\n", "--decimal"),
        ("a,b\n1.5,2\n", "could be in 'a' or 'b'"),
        ("id,duration\n1,\n2,\n", "file:"),
        ('id,note,duration\n1,"two\nlines",2\n2,x,-1\n', "file:4: "),
        ("", "no rows of data"),
    ],
)
def test_nothing_is_dropped_or_guessed_silently(text, message):
    with pytest.raises(ModelError, match=message):
        samples(text)


def test_a_flag_settles_a_doubtful_comma():
    assert [samples("1,250\n", decimal=mark) for mark in ("comma", "point")] == [[1.25], [1250]]
