"""Models in another form, JSON, nulls, and what editors and git leave behind."""

import json
import pickle

import pytest

import qnet
from tests.helpers import close, errors

NODES = "nodes: {a: {service_time: 1}, b: {service_time: 1}, c: {service_time: 1}}\narrivals: 0.1\n"


def rewritten(text):
    """The model that the error shows, in its lines. Its one-line form must be the same model."""
    with pytest.raises(qnet.ModelError) as caught:
        qnet.loads(text)
    (problem,) = pickle.loads(pickle.dumps(caught.value)).problems
    lines = str(problem).partition("\n")[2]
    one_line = qnet.loads(problem.message.partition("the model as: ")[2])
    assert one_line._system == qnet.loads(lines)._system
    return qnet.solve(qnet.loads(lines))


@pytest.mark.parametrize(
    ("routing", "b", "c"),
    [
        ("\n- a -> b", 1, 0), ("\n- a -> b -> c", 1, 1), (" a → b", 1, 0), (" a -> b, b -> c", 1, 1),
        ("\n- a->b\n- a->c", 0.5, 0.5), ("\n- a -> b, c", 0.5, 0.5), ("\n- a -> b: 0.3\n- a -> c", 0.3, 0.7),
        ("\n- a -> b (30%)\n- a -> c 1/5", 0.3, 0.2), ("\n- a => b, 0.3\n- a --> end", 0.3, 0),
        ("\n- a -> b p=0.3, c p=0.6", 0.3, 0.6), ("\n  a -> b: 30%\n  b -> c:", 0.3, 0.3),
        ("\n- {from: a, to: b, probability: 0.3}\n- {from: b, to: c}", 0.3, 0.3),
        ("\n- [a, b, 0.3]\n- [b, c]", 0.3, 0.3), ("\n- a: {b: 0.3}\n- b: c", 0.3, 0.3),
        ("\n- [0, 0.3, 0.2]\n- [0, 0, 1]\n- [0, 0, 0]", 0.3, 0.5), (" [[0,1,0],[0,0,1],[0,0,0]]", 1, 1),
        ("\n- [0, 0.3, 0, 0.7]\n- [0, 0, 0, 1]\n- [0, 0, 0, 1]", 0.3, 0), ("\n  a: [0, 0.3, 0.2]", 0.3, 0.2),
        (" |\n  0 0.3 0\n  0 0 1\n  0 0 0", 0.3, 0.3),
    ],
)  # fmt: skip
def test_routing_is_shown_as_rows(routing, b, c):
    nodes = rewritten(f"{NODES}routing:{routing}\n").nodes
    assert [nodes[name].visits for name in "abc"] == pytest.approx([1, b, c])


@pytest.mark.parametrize(
    "nodes",
    [
        "nodes:\n- {name: 'web: 1', service_time: 2}",
        "stations:\n- {id: 'web: 1', mu: 0.5, type: M/M/1}",
        "nodes:\n- 'web: 1': {service_time: {mean: 2, scv: 1}}",
        "nodes:\n- 'web: 1':\n  service_time: 2",
    ],
)
def test_a_list_of_nodes_is_shown_by_name(nodes):
    result = rewritten(f'name: Café, "late"\n{nodes}\narrivals: 0.25\nexpect: [system.jobs < 2]')
    assert (result.name, result.nodes["web: 1"].utilization) == ('Café, "late"', 0.5)


def test_every_part_is_rewritten_at_once():
    result = rewritten(
        "nodes:\n- {name: a, mu: 4}\n- {name: b, mu: 4}\n"
        "classes:\n- {name: k, lambda: 2, routing: [a -> b 50%]}\nscenarios:\n- {name: calm}"
    )
    assert result.nodes["b"].utilization == 0.25


@pytest.mark.parametrize(
    "text",
    [
        "lambda: 5\nmu: 10\nservers: 2",
        "λ: 5/h\nμ: 10/h\nc: 2",
        "model: M/M/2\narrival_rate: 5\nservice_time: 0.1",
        "Interarrival time: 0.2\nservice_rate: 10\nkendall: M/M/2",
        '{"arrivals": 5, "mu": 10, "servers": 2}',
    ],
)
def test_one_queue_at_the_top_level_is_shown_as_a_node(text):
    # M/M/2 at a utilization of 1/4 holds 2ρ / (1 − ρ²) jobs.
    assert rewritten(text).system.jobs == close(8 / 15)


def test_a_textbooks_vectors_are_shown_as_nodes():
    nodes = rewritten("lambda: [0, 2]\nmu: [4, 5]\nrouting: [[0, 0], [0.5, 0]]").nodes
    assert [node.utilization for node in nodes.values()] == [close(0.25), close(0.4)]


def test_work_enters_where_the_edges_begin():
    result = rewritten("nodes: [server: {mu: 4}, queue: {mu: 2}]\nlambda: 1\nedges: [queue -> server]")
    assert result.system.response_time == close(1 + 1 / 3)


def test_a_chains_matrix_is_shown_as_rows():
    result = rewritten("chain: {time: continuous, states: [up, down], transitions: [[-1, 1], [3, -3]]}")
    assert result.states["up"].probability == close(0.75)


@pytest.mark.parametrize(
    ("text", "clue"),
    [
        (
            NODES + "routing: [[0, 1], [0, 0]]",
            "3:1: this matrix does not have a row and a column for each of the 3",
        ),
        (NODES + "routing: [a -> d]", "unknown node 'd'"),
        ("nodes: [{name: a, mu: 1}, {name: a, mu: 2}]", "1:27: 'a' is listed twice"),
        ("mu: 10", "there is no work"),
        (NODES + "servers: 2", "move it into a node"),
    ],
)
def test_what_a_rewriting_cannot_mend_is_said(text, clue):
    (error,) = errors(text)
    assert clue in error


def test_a_long_model_is_shown_by_its_first_entries():
    (error,) = errors("arrivals: 0.1\nnodes:\n" + "".join(f"- {{name: n{i}, mu: 1}}\n" for i in range(400)))
    assert "n0: {service_rate: 1}" in error
    assert len(error) < 500


@pytest.mark.parametrize("name", ["cart \U0001f6d2", "a/b", "k" * 1100, "a\x85b \u2028 c", "\x7f"])
@pytest.mark.parametrize("layout", [{"indent": "\t"}, {"ensure_ascii": False, "separators": (",", "\n:")}])
def test_any_json_is_read(name, layout):
    text = json.dumps({"nodes": {name: {"service_rates": [2, 5]}}, "arrivals": 1}, **layout).replace(
        "/", "\\/"
    )
    # A birth-death chain: 1 / (1 + (1/2) / (1 − 1/5)).
    assert qnet.solve(qnet.loads("\t" + text)).nodes[name].empty_probability == close(8 / 13)


def test_errors_in_such_json_keep_their_places():
    head = '{"name": "\\ud83d\\uded2 \\ud83d",\n'
    assert errors(head + ' "nodes": {"a": {"service_time": -1}}, "arrivals": 1}')[0].startswith("2:34: ")
    assert errors(head + ' "name": 1}')[-1].startswith("2:2: duplicate key")
    assert errors(head + ' "nodes": {} "arrivals": 1}')[0].startswith("2:14: not valid JSON")


def test_a_comment_in_json_is_named():
    assert errors('// a shop\n{\n  "nodes": {}\n}')[0].startswith("1:1: this is no comment")


@pytest.mark.parametrize("null", ["null", "~", "NULL"])
def test_null_is_no_name(null):
    loaded = qnet.loads(f"name: {null}\ndescription: {null}\nexpect: {null}\n{NODES}")
    assert (loaded.name, loaded.description) == ("model", "")
    assert qnet.loads(f"name: '{null}'\n{NODES}").name == null
    routed = NODES.replace("0.1", "{a: 0.1}") + "routing: "
    assert qnet.solve(f"{routed}{{a: b, b: {null}}}").system.response_time == close(2 / 0.9)
    assert "write exit" in errors(f"{routed}{{a: [b, {null}]}}")[0]
    chain = f"chain: {{time: discrete, initial: {null}, transitions: {{up: down, down: {null}}}}}"
    assert list(qnet.solve(chain).states) == ["up", "down"]


def test_a_node_named_null_keeps_its_name():
    text = "nodes:\n  a: {service_time: 1}\n  null: {service_time: 1}\npopulation: 1\nstart: null\nrouting: {a: null, null: a}"
    result = qnet.solve(text)
    assert result.nodes["null"].throughput == close(0.5)
    assert result.warnings[0].startswith("<model>:3:3: 'null' means no name")
    assert not qnet.loads(text.replace("  null:", "  'null':")).warnings


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("nodes:\n  a: {kendall: “M/M/2”, service_time: ‘1’}\narrivals: 1", ["2:16"]),
        ("name: „Shop: north“\n" + NODES, ["1:7"]),
        ("nodes:\n  “a”: {service_time: 1}\narrivals: {a: 0.1}", ["2:3"]),
        (NODES + "expect:\n- “a.jobs < 1”", ["4:3"]),
        ("{“nodes”: {“a”: {“service_time”: 1}},\n “arrivals”: 0.1}", ["1:2", "2:2"]),
        ("nodes: {a: {service_time: “1}}\narrivals: 0.1", ["1:27"]),
    ],
)
def test_curly_quotes_are_named(text, places):
    assert [error.partition(": curly quotes")[0] for error in errors(text)] == places


def test_curly_quotes_in_a_title_are_not_blamed():
    assert qnet.loads("name: “Shop”\n" + NODES).name == "“Shop”"
    (error,) = errors("name: “Shop”\n" + NODES.replace("0.1", "-1"))
    assert "negative" in error


def test_a_merge_conflict_is_named():
    conflict = "<<<<<<< ours\nname: a\n||||||| base\nname: b\n=======\nname: c\n>>>>>>> theirs\n"
    first, second = errors(conflict + NODES + ">>>>>>> theirs\n")
    assert first.startswith("1:1: an unresolved git merge conflict runs from here to line 7")
    assert second.startswith("10:1: this marker is left from a git merge conflict")
