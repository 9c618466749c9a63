"""A `qnet serve` of the tests' own, on a free port."""

import contextlib
import html
import http.client
import json
import os
import re
import signal
import subprocess
import sys

# One server of 10 ms at 50/s answers in 1 / (100 - 50) s. The gateway adds 30 ms.
MODEL = """\
name: Counter
params:
  load: 50/s
nodes:
  desk: {service_time: 10ms}
  gateway: {type: delay, service_time: 30ms}
arrivals: {desk: $load}
routing: {desk: gateway}
expect: [system.response_time < 80ms]
scenarios:
  busy: {set: {load: 75/s}}
"""


class Served:
    def __init__(self, path, process):
        self.path, self.process = path, process
        self.address = re.search(r"http://\S+", process.stdout.readline())[0]
        self.port = int(self.address.split(":")[2].strip("/"))

    def send(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=100)
        connection.request(
            method, path, body, {"Content-Type": "application/json", "Connection": "close"} | headers
        )
        return connection.getresponse()

    def ask(self, settings=None, scenario=None):
        """The open response, which has an update on each line."""
        return self.send("POST", "/answer", json.dumps({"set": settings or {}, "scenario": scenario}))

    def first(self, settings=None, scenario=None):
        with self.ask(settings, scenario) as response:
            return next(update for update in map(json.loads, response) if "compiling" not in update)


@contextlib.contextmanager
def serving(path):
    command = [sys.executable, "-m", "qnet", "serve", str(path), "--port", "0", "--no-browser"]
    # Tests that a script starts in the background would pass on a SIGINT that is ignored.
    heed = (lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) if os.name == "posix" else None
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heed
    ) as process:
        try:
            yield Served(path, process)
        finally:
            process.send_signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)
            process.wait(20)


def headline(update, label):
    shown = re.search(rf"<dt>{label}</dt><dd>(.*?)</dd>", update["head"])[1]
    return html.unescape(re.sub("<.*?>", "", shown))
