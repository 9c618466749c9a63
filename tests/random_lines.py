"""Random valid models of lines and centres, and the laws that any result for them has to keep."""

import json
import math
from collections import Counter

import qnet
from qnet.simulation.plan import Plan
from qnet.solving.agreement import pairs
from tests import random_services
from tests.random_models import SOLVER, Tally
from tests.random_services import BALANCES

MAY_CALL = ["FCFS", "FCFS", "FCFS", "LCFS", "PRIO", "PRIO", "SIRO"]
OTHERS = ["PRIO-PR", "PRIO-PR", "LCFS-PR", "PS", "SPT", "RR"]


class Generator(random_services.Generator):
    """Draws a model with blocking, overflow, patience, batches, breakdowns and teams, among all the other features.

    A tame one has only what benchmarks/peers/plain reads, and no two things happen at once by chance. A wild one has
    any load, and often constant times that make events coincide. With calls, no route leads to an earlier node.
    """

    def __init__(self, seed, is_wild):
        super().__init__(seed, is_wild)
        self.classes = ["c0", "c1"] if self.chance(0.35) else []
        self.has_calls, self.redials = self.chance(0.3), {}
        self.is_tight = not self.has_calls and self.chance(0.2)
        """Whether every queue blocks and many jobs go back, as a deadlock needs."""

    def targets(self, *names):
        return [one for name in names for one in self.times if one.partition(".")[0] == name]

    def call(self, targets, is_parallel):
        call = super().call(targets, is_parallel)
        if not self.is_wild:
            call["times"] = 1 if call["times"] == "all" else call["times"]
            call |= {"backoff": self.about(0.5)} if "retries" in call else {}
            for key in ["backoff_factor", *["optional"] * is_parallel]:
                call.pop(key, None)
        return call

    def teams(self, operations):
        rng, kinds = self.rng, self.rng.choice([operations or self.classes, self.classes or operations])
        teams = [{"servers": rng.choice([1, 1, 2])} for _ in range(rng.choice([1, 2, 2, 3]))]
        for team in teams:
            team |= {"speed": self.about(rng.choice([0.6, 1, 2]))} if self.chance(0.7) else {}
        if kinds and teams[1:]:
            rng.shuffle(narrow := list(teams))
            for team, kind in zip(narrow, kinds[: rng.choice([0, 1, 1, 2])], strict=False):
                team["serves"] = [kind]
        if self.is_wild and self.chance(0.1):
            teams.insert(0, {"servers": 0})
        return {f"t{index}": team for index, team in enumerate(teams)}

    def batch(self, room):
        most = self.rng.choice([1, 2, 3, 6])
        keys = {"max": most, "min": self.rng.choice([1, min(2, most), most])}
        if keys["min"] > room or (keys["min"] > 1 and self.chance(0.75)):
            keys["timeout"] = self.about(1)
        return keys | ({"per_job": self.about(0.1)} if self.chance(0.5) else {})

    def breakdowns(self):
        uptime = self.about(self.rng.choice([1.5, 6]))
        keys = {"uptime": self.duration(uptime), "repair": self.duration(self.about(uptime / 5))}
        if self.chance(0.4):
            return keys | {"together": True}
        # Nothing says which free server of a team takes a job, which matters unless they fail without memory.
        return keys if self.is_wild else keys | {"uptime": {"distribution": "exponential", "mean": uptime}}

    def queue(self, operations, makes_calls, users):
        rng = self.rng
        discipline = rng.choice(MAY_CALL + OTHERS * (not makes_calls))
        keys = {"discipline": discipline} | ({"quantum": self.about(0.25)} if discipline == "RR" else {})
        if discipline != "PS" and self.chance(0.35):
            keys["teams"] = self.teams(operations)
        else:
            keys["servers"] = rng.choice([1, 1, 2, 3])
        if self.is_tight or self.chance(0.65):
            keys["capacity"] = servers_of(keys) + rng.choice([0, 1] if self.is_tight else [0, 1, 2, 5])
            keys |= {"when_full": "block"} if self.is_tight or self.chance(0.65) else {}
        if discipline in MAY_CALL and self.chance(0.35):
            keys["batch"] = self.batch(min(keys.get("capacity", math.inf), users))
        if self.chance(0.35):
            keys["breakdowns"] = self.breakdowns()
        if discipline != "PS" and self.chance(0.35):
            keys["patience"] = self.duration(self.about(1))
        elif self.is_wild and self.chance(0.1):
            keys["patience"] = self.about(1)
        if self.chance(0.1):
            keys["balking"] = [1, 0.8, 0.5]
        if self.chance(0.2):
            keys |= {"replicas": rng.randint(2, 3), "balance": rng.choice(BALANCES)}
        return keys | ({"shrinkage": 0.3} if self.chance(0.1) else {})

    def add_node(self, name, users):
        later = list(self.times)
        makes_calls = bool(later) and self.has_calls and self.chance(0.6)
        operations = ["a", "b"] if self.chance(0.3) else []
        keys = self.queue(operations, makes_calls, users) if self.chance(0.88) else {"type": "delay"}
        for short in operations:
            own, self.times[f"{name}.{short}"] = self.operation(later, makes_calls and self.chance(0.7))
            if keys.get("discipline", "").startswith("PRIO") and self.chance(0.7):
                own["priority"] = self.rng.randint(1, 3)
            keys.setdefault("operations", {})[short] = own
        if not operations:
            own, self.times[name] = self.operation(later, makes_calls)
            keys |= own
        if {"capacity", "patience", "balking"} & set(keys) and self.chance(0.5):
            row = {self.rng.choice(later): 0.5} if later and self.chance(0.7) else {}
            if not row or self.chance(0.3):
                self.redials[f"re_{name}"] = self.rng.choice(self.targets(name))
                row[f"re_{name}"] = 0.4
            keys["overflow"] = dict.fromkeys(row, 1) if self.chance(0.3) and row.keys() <= set(later) else row
        self.nodes[name] = keys

    def may_move(self, name, target):
        """A shared processor has no server for a blocked job to keep."""
        blocks = "when_full" in self.nodes[target.partition(".")[0]]
        return not (blocks and self.nodes[name].get("discipline") == "PS")

    def routing(self, names):
        rng, rows = self.rng, {redial: {target: 1} for redial, target in self.redials.items()}
        for index, name in enumerate(names):
            onward, row = self.targets(*names[index + 1 : index + 2]), {}
            if onward and (self.chance(0.4) or not self.has_calls):
                row = dict.fromkeys(onward, rng.choice([1, 1, 0.6]) / len(onward))
            if self.is_tight or self.chance(0.25):
                back = names[index * self.has_calls : index + (not self.is_tight)] or [name]
                row = {target: 0.75 * share for target, share in row.items()}
                row[rng.choice(self.targets(*back))] = 0.25
            if row := {target: share for target, share in row.items() if self.may_move(name, target)}:
                rows[name] = row
        return rows

    def may_skip_thinking(self, users):
        entry = self.nodes["n0"]
        if "balking" in entry or "calls" in json.dumps(entry):
            return False
        if "capacity" not in entry:
            return True
        is_held = "when_full" in entry and all(self.may_move(name, "n0") for name in self.nodes)
        return is_held and (self.is_wild or users <= entry["capacity"])

    def work(self, names, rate, users):
        keys, entries = {"routing": self.routing(names)}, self.targets("n0")
        if users:
            think = {"think_time": self.duration(self.about(users / rate))}
            think = {} if self.chance(0.4) and self.may_skip_thinking(users) else think
            return keys | think | {"population": users, "start": self.rng.choice(entries)}
        keys["arrivals"] = {}
        for entry in entries:
            sizes = self.rng.choice([{}, {}, {}, {"3": 1}, {"1": 0.5, "4": 0.5}])
            mean = sum(int(size) * chance for size, chance in sizes.items()) or 1
            gap = {"interarrival_time": self.duration(self.about(mean * len(entries) / rate))}
            keys["arrivals"][entry] = gap | ({"batch": sizes} if sizes else {})
        return keys

    def model(self, load):
        rng = self.rng
        names = [f"n{index}" for index in range(rng.choice([1, 2, 2, 3, 3, 4]))]
        users = [rng.choice([2, 3, 6]) if self.chance(0.3) else 0 for _ in self.classes or [None]]
        for name in reversed(names):
            self.add_node(name, min(count or math.inf for count in users))
        nodes = dict(reversed(self.nodes.items()))
        for name in self.redials:
            nodes[name] = {"type": "delay", "service_time": self.duration(self.about(1))}
        load *= rng.choice([0.2, 0.5, 1, 1, 3]) if self.is_wild else 1
        works = [self.work(names, load / len(users), count) for count in users]
        if not self.classes:
            return {"nodes": nodes, **works[0]}
        classes = {name: works[index] | {"priority": 1 + index} for index, name in enumerate(self.classes)}
        return {"nodes": nodes, "classes": classes}


def random_line(seed, is_wild=True, load=1.5):
    """A model, as a mapping. ``load`` scales its arrivals and changes nothing else."""
    model = Generator(seed, is_wild).model(load)
    # Users who can all be left in part batches, at different replicas, are refused.
    for keys in model["nodes"].values() if "population" in json.dumps(model) else ():
        if "replicas" in keys and keys.get("batch", {}).get("min", 1) > 1:
            keys["batch"].setdefault("timeout", 1.0)
    return model


def servers_of(keys):
    """In each replica."""
    return keys.get("servers", 0) + sum(team["servers"] for team in keys.get("teams", {}).values())


def verdict(model):
    """Whether a model is stable unless it deadlocks, where that can be told without a run; else None."""
    works, nodes = model.get("classes", {"": model}).values(), model["nodes"].values()
    if all({"capacity", "patience"} & set(keys) for keys in nodes):
        return True
    if all("population" in work for work in works) and not any("calls" in json.dumps(keys) for keys in nodes):
        return True
    entry = model["nodes"]["n0"]
    if {"capacity", "patience", "type", "balking", "operations"} & set(entry) or not entry["service_time"]:
        return None
    rate = sum(_outside(work)["n0"] for work in works)
    speed = entry.get("servers") or sum(
        team["servers"] * team.get("speed", 1) for team in entry["teams"].values()
    )
    most = speed * entry.get("replicas", 1) * entry.get("batch", {}).get("max", 1) * (1 - _down(entry))
    return False if rate * entry["service_time"]["mean"] > 1.1 * most else None


def _outside(work):
    """Jobs per unit of time at each operation."""
    rates = Counter()
    for start, stream in work.get("arrivals", {}).items():
        size = sum(int(size) * chance for size, chance in stream.get("batch", {1: 1}).items())
        rates[start] = size / stream["interarrival_time"]["mean"]
    return rates


def _down(keys):
    """The share of time that a server is down, as it fails by the clock."""
    if "breakdowns" not in keys:
        return 0
    uptime, repair = (keys["breakdowns"][key]["mean"] for key in ("uptime", "repair"))
    return repair / (uptime + repair)


def _width(block, *figures):
    return sum(block.ci.get(figure, 0) for figure in figures)


def _check_servers(name, keys, node):
    """A server is busy, blocked, down or idle, and busy for just as long as its work takes."""
    slack = 3 * _width(node, "utilization", "blocked", "under_repair") + 0.005
    for block in (node, *node.teams.values()):
        shares = [share or 0 for share in (block.utilization, block.blocked, block.under_repair)]
        assert min(shares) >= 0, f"the shares of {name}: {shares}"
        assert sum(shares) <= 1 + slack, f"the shares of {name}: {shares}"
    repair, blocked = node.under_repair or 0, node.blocked or 0
    assert repair - slack <= _down(keys) <= repair + blocked + slack, f"repairs at {name}"
    assert 1 <= (node.batch_size or 1) <= keys.get("batch", {}).get("max", 1) + 1e-9, f"batches at {name}"
    servers = servers_of(keys) * keys.get("replicas", 1)
    if node.teams:
        busy = sum((team.utilization or 0) * team.servers for team in node.teams.values()) / servers_of(keys)
        assert abs(busy - node.utilization) <= slack, f"the teams' time at {name}"
        done = sum(team.throughput for team in node.teams.values())
        width = sum(_width(block, "throughput") for block in (node, *node.teams.values()))
        assert abs(done - node.throughput) <= 3 * width + 0.01 * done, f"the teams' jobs at {name}"
    elif (
        not {"operations", "calls", "patience"} & set(keys)
        and node.throughput
        and not node.failure_probability
    ):
        each = keys["service_time"]["mean"] / (node.batch_size or 1) + keys.get("batch", {}).get("per_job", 0)
        slack += 3 * _width(node, "throughput") * each / servers + 0.03 * node.utilization
        assert abs(node.throughput * each / servers - node.utilization) <= slack, f"the work of {name}"


def _check_little(name, node):
    admitted = node.throughput / (1 - (node.failure_probability or 0))
    for count, time in (("jobs", "response_time"), ("queue_length", "waiting_time")):
        wanted = admitted * getattr(node, time)
        slack = _width(node, count) + admitted * _width(node, time) + 0.02 * wanted + 1e-3
        assert abs(getattr(node, count) - wanted) <= 2 * slack, f"Little's law for {count} at {name}"


def _check_flows(model, work, scope):
    """What is offered to a node comes from outside, by a route, or by an overflow. The rest is done or lost."""
    blocks, offered, done, lost = scope._nodes_and_operations(), _outside(work), 0, 0
    slack = 3 * sum(_width(node, "arrival_rate", "throughput") for node in blocks.values()) + 1e-9
    for name, keys in model["nodes"].items():
        routes, overflow = work["routing"].get(name, {}), keys.get("overflow", {})
        if (node := blocks.get(name)) and node.arrival_rate:
            refused = node.arrival_rate * node.loss_probability
            assert abs(node.arrival_rate - refused - node.throughput) <= slack, f"what enters {name} leaves"
            offered.update({target: share * node.throughput for target, share in routes.items()})
            offered.update({target: share * refused for target, share in overflow.items()})
            done += node.throughput * (1 - sum(routes.values()))
            lost += refused * (1 - sum(overflow.values()))
    if "population" in work:
        offered[work["start"]] += done + lost
    for name, rate in offered.items():
        found = blocks[name].arrival_rate if name in blocks else 0
        assert abs(found - rate) <= slack, f"{found} arrive at {name}, and {rate} are sent"
    slack += 3 * _width(scope.system, "throughput")
    assert abs(scope.system.throughput - done) <= slack, "the system's throughput"
    assert abs(scope.system.loss_probability * (done + lost) - lost) <= slack, "the system's loss"


def check_result(model, result):
    """A result has no NaN, whatever the load, and its figures keep the operational laws."""
    text = json.dumps(result.to_dict(), allow_nan=False)
    if '"deadlock"' in text:
        assert not result.stable
        return
    assert verdict(model) in (None, result.stable), f"stable is {result.stable}"
    for name, node in result.nodes.items() if result.stable else ():
        keys = model["nodes"][name]
        if not node.throughput or _width(node, "throughput") > 0.1 * node.throughput:
            continue
        if "type" not in keys:
            _check_servers(name, keys, node)
        if "patience" not in keys:
            _check_little(name, node)
    if result.stable and "calls" not in json.dumps(model):
        for name, work in model.get("classes", {None: model}).items():
            # Work with an empty routing goes round all the nodes.
            if work["routing"] or len(model["nodes"]) == 1:
                _check_flows(model, work, result._scopes()[name])


def held_to_a_long_run(model, visits):
    """Solves a model by the default method, and simulates it from another seed. Returns the first, and a tally."""
    loaded, tally = qnet.loads(model), Tally()
    solved, run = SOLVER.solve(loaded, ()), SOLVER.run(loaded, (), Plan(seed=5, visits=visits))
    check_result(model, solved)
    check_result(model, run)
    if solved.stable != run.stable:
        return solved, Tally(wrong=[f"stable is {solved.stable}"])
    for one in pairs(solved, run) if solved.stable else ():
        text = f"{one.metric} {one.predicted:.5g}±{one.predicted_half_width or 0:.2g} {one.found:.5g}±{one.half_width:.2g}"
        width, rounding = one.half_width + (one.predicted_half_width or 0), 2e-4 * one.predicted + 1e-9
        if one.accuracy == "exact":
            tally.exact += 1
        elif one.predicted_half_width is None:
            tally.wrong.append(f"{one.metric} has no range")
        else:
            tally.ranged += 1
            tally.outside += one.gap > width + rounding
        tally.wrong += [text] * (one.gap > 3 * width + rounding)
    return solved, tally
