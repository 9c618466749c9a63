"""The exit status of a check of several models."""


def test_an_error_outranks_a_broken_expectation(cli, write):
    broken = write("nodes: {q: {service_time: 1}}\narrivals: 0.5\nexpect: [q.response_time < 1.9]")
    invalid = write("nodes: {q: {service_time: -1}}\narrivals: 0.5", "invalid.yaml")
    assert (cli("check", broken).status, cli("check", broken, invalid).status) == (1, 2)
