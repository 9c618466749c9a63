"""A model file once parsed, from which the model, its scenarios and its variants are built."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from qnet.loading import tree
from qnet.loading.chains import read_chain, state_names
from qnet.loading.metrics import Names, read_expectation, read_metric
from qnet.loading.networks import read_network, read_nodes
from qnet.loading.nulls import null_names
from qnet.loading.operations import Operations
from qnet.loading.overriding import Overridden, Setting
from qnet.loading.percentiles import percentile_accounts
from qnet.loading.periods import PeriodReader, StatedPeriod
from qnet.loading.reader import Reader, Skip
from qnet.loading.sample_files import SampleFiles
from qnet.loading.schema import ModelSpec, TimelineSpec
from qnet.loading.targets import operation_paths, team_paths
from qnet.loading.timeline_sources import check_options, own_periods, with_timeline
from qnet.loading.timelines import read_start
from qnet.loading.tree import Path
from qnet.loading.validation import validate
from qnet.loading.yaml_writing import flow
from qnet.model import limits
from qnet.model.chain import Chain
from qnet.model.errors import ModelError, Place, Problem, UnknownNameError, refusal
from qnet.model.expectation import Expectation
from qnet.model.figures import Metric
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.text import quoted, suggestion
from qnet.model.unit_words import TIME_WORDS, unknown_unit
from qnet.tables.encodings import normalised
from qnet.tables.options import TimelineOptions
from qnet.tables.text_files import read_text, source_name

FORMAT_VERSION = 1

Read = TypeVar("Read")


def load_file(path: str, timeline: TimelineOptions | None = None) -> Model:
    if timeline and path == timeline.path == "-":
        raise refusal("--timeline -", "standard input holds the model; name a file")
    return load_text(read_text(path), source_name(path), SampleFiles(os.path.dirname(path)), timeline)


def load_text(
    text: str, source: str, files: SampleFiles | None = None, timeline: TimelineOptions | None = None
) -> Model:
    def load(text: str) -> Model:
        root, problems = tree.parse(text, source)
        return load_tree(root, source, files, problems, timeline)

    text = normalised(text)
    try:
        return load(text)
    except ModelError as error:
        from qnet.loading.slips import real_causes

        if (problems := real_causes(text, source, error.problems, load)) is error.problems:
            raise
        raise ModelError(problems) from None


def load_tree(
    root: object,
    source: str,
    files: SampleFiles | None = None,
    parsing: Sequence[Problem] = (),
    timeline: TimelineOptions | None = None,
) -> Model:
    """Build the model from a YAML tree, checking it and all its scenarios.

    ``parsing`` holds the faults found so far.
    """
    if not isinstance(root, tree.Map):
        found = "the file is empty" if root is None else "this is not a model"
        raise refusal(Place(source, 1, 1), f"{found}; write nodes: and arrivals:, or start from `qnet init`")
    version = root.get("version", "1")
    if version != str(FORMAT_VERSION):
        message = f"this qnet reads model format version {FORMAT_VERSION}; write that, or upgrade qnet"
        raise refusal(tree.locate(root, source, ("version",)), message)
    try:
        return _built(root, source, files, parsing, timeline or TimelineOptions())
    except ModelError:
        from qnet.loading.rewriting import rewriting_problems

        if problems := rewriting_problems(
            root, source, parsing, lambda new: _built(new, source, files, (), timeline or TimelineOptions())
        ):
            raise ModelError(problems) from None
        raise


def _built(
    root: tree.Map,
    source: str,
    files: SampleFiles | None,
    parsing: Sequence[Problem],
    timeline: TimelineOptions,
) -> Model:
    spec, misfits = validate(ModelSpec, root, lambda path, at_key: tree.locate(root, source, path, at_key))
    if not misfits.damaged:
        check_options(spec.timeline, timeline)
    if timeline.path is not None and spec.timeline is None:
        spec = spec.replaced({"timeline": TimelineSpec()})
    document = Document(
        source, files or SampleFiles(), root, spec, frozenset(misfits.damaged), timeline=timeline
    )
    problems = [*parsing, *misfits.problems]
    models = []
    for scenario in (None, *list(spec.scenarios or ())[: limits.SCENARIOS]):
        try:
            models.append(replace(document, scenario=scenario).build())
        except ModelError as error:
            if isinstance(error, UnknownNameError) and scenario is not None and timeline.path is not None:
                continue  # It speaks of a period that --timeline has replaced.
            fresh = [problem for problem in error.problems if problem not in problems]
            within = "" if scenario is None else f"in scenario {quoted(scenario)}: "
            problems += [Problem(place, within + message) for place, message in fresh]
    if len(spec.scenarios or ()) > limits.SCENARIOS:
        problems.append(
            Problem(document.place("scenarios"), f"over the limit of {limits.SCENARIOS:,}; use fewer")
        )
    if problems or not models:
        raise ModelError(sorted(set(problems)))
    doubts = (doubt for model in models[1:] for doubt in model._doubts)
    return replace(models[0], warnings=tuple(dict.fromkeys([*models[0].warnings, *doubts])))


def variant(model: Model, scenario: str | None, settings: Mapping[str, str]) -> Model:
    """The model in one of its scenarios, and then with values overridden."""
    if scenario is not None:
        model = document_of(model).in_scenario(scenario)
    return model._source.rebuilt(settings) if settings else model


def _settings(texts: Mapping[str, str], option: str) -> list[Setting]:
    return [
        Setting(name, value.replace("\x00", "\\x00"), Place(f"{option} {name}={value}"))
        for name, value in texts.items()
    ]


def period_settings(model: Model, index: int) -> dict[str, str]:
    """What one period of a model's timeline sets, as ``--set`` would take it."""
    settings = document_of(model).periods[index].settings
    return {name: value if isinstance(value, str) else flow(value) for name, value, _ in settings}


def period_network(model: Model, index: int, settings: Mapping[str, str], option: str = "--set") -> Network:
    """One period's network with further settings on top of its own, fit to stand in the model's timeline."""
    assert model._timeline is not None
    document, like = document_of(model), model._timeline.periods[index].network
    if not settings:
        return like
    period = document.periods[index]
    period = period._replace(settings=(*period.settings, *_settings(settings, option)))
    return PeriodReader(document.overridden(), document.reader, model._units).network_like(period, like)


def document_of(model: Model) -> Document:
    assert isinstance(model._source, Document)
    return model._source


@dataclass(frozen=True)
class Document:
    """A parsed model file, from which the model, its scenarios and its variants are built."""

    source: str
    files: SampleFiles
    root: tree.Map
    spec: ModelSpec
    damaged: frozenset[Path] = frozenset()
    scenario: str | None = None
    settings: tuple[Setting, ...] = ()
    timeline: TimelineOptions = field(default_factory=TimelineOptions)
    periods: tuple[StatedPeriod, ...] = ()
    """Those of the model that was built from this."""

    def place(self, *path: str | int) -> Place:
        return tree.locate(self.root, self.source, path)

    def rebuilt(self, settings: Mapping[str, str], option: str = "--set") -> Model:
        return replace(self, settings=(*self.settings, *_settings(settings, option))).build()

    def in_scenario(self, name: str) -> Model:
        if name not in (self.spec.scenarios or ()):
            remedy = suggestion(name, self.spec.scenarios or ())
            raise refusal(self.source, f"there is no scenario {quoted(name)}; {remedy}")
        return replace(self, scenario=name).build()

    def overridden(self) -> Overridden:
        """The spec after the scenario's settings, and then the caller's."""
        settings = list(self.settings)
        if self.scenario is not None:
            values = (self.spec.scenarios or {})[self.scenario].set or {}
            path = ("scenarios", self.scenario, "set")
            settings[:0] = [Setting(name, value, self.place(*path, name)) for name, value in values.items()]
        overridden = Overridden(self.spec)
        problems: list[Problem] = []
        for setting in settings:
            try:
                overridden.apply(setting)
            except ModelError as error:
                problems += error.problems
        if problems:
            raise ModelError([] if self.damaged else problems)
        return overridden

    def reader(self, overridden: Overridden) -> Reader:
        def place(path: Path, at_key: bool) -> Place:
            origins = (overridden.origins.get(path[:length]) for length in range(len(path), 0, -1))
            return next(filter(None, origins), None) or tree.locate(self.root, self.source, path, at_key)

        stated = self.spec.time_unit
        unit = None if stated is None else TIME_WORDS.get(stated.strip().lower())
        reader = Reader(place, unit or (None if stated is None else "s"), set(self.damaged))
        if stated is not None and unit is None:
            reader.complain(("time_unit",), unknown_unit(stated))
        reader.rescaled, reader.files = overridden.rescaled, self.files
        reader.read_params(overridden.spec.params or {})
        return reader

    def names(self) -> Names:
        if self.spec.chain is not None:
            return Names(state_names(self.spec.chain), is_chain=True)
        operations, teams = dict(operation_paths(self.spec)), dict(team_paths(self.spec))
        subjects = {**(self.spec.nodes or {}), **operations, **teams}
        return Names(subjects, self.spec.classes or {}, operations=operations, teams=teams)

    def operations(self) -> Operations:
        """The calls of a network that has been built, each with its place in the file."""
        overridden = self.overridden()
        return read_nodes(self.reader(overridden), overridden.spec, overridden.origins.keys())

    def build(self) -> Model:
        overridden = self.overridden()
        spec, reader = overridden.spec, self.reader(overridden)
        system: Network | Chain | None = None
        with contextlib.suppress(Skip):
            if spec.chain is not None:
                system = read_chain(reader, spec, spec.chain)
            else:
                system = read_network(reader, spec, overridden.origins.keys(), {} if spec.timeline else None)
        start, listed = read_start(reader, spec.timeline.start if spec.timeline else None), None
        has_periods = spec.timeline is None
        with contextlib.suppress(Skip):
            listed = own_periods(reader, spec.timeline, self.timeline) if spec.timeline else None
            has_periods = True
        for path, warning in null_names(self.root):
            reader.warn(path, warning)
        expectations = self.expectations(reader)
        units = reader.units()
        if reader.problems or system is None or not has_periods:
            raise ModelError(sorted(set(reader.problems)))
        name = spec.name or os.path.splitext(os.path.basename(self.source))[0].strip("<>")
        model = Model(
            name=name if self.scenario is None else f"{name} ({self.scenario})",
            description=spec.description or "",
            scenarios=tuple(spec.scenarios or ()),
            warnings=tuple(dict.fromkeys([*reader.doubts, *reader.warnings])),
            _system=system,
            _units=units,
            _expectations=expectations,
            _source=self,
            _whole_params=frozenset(reader.whole_params),
            _doubts=tuple(reader.doubts),
            _accounts=(*reader.accounts, *percentile_accounts(reader.inferred, units)),
        )
        return model if spec.timeline is None else with_timeline(self, model, overridden, listed, start)

    def expectations(self, reader: Reader) -> tuple[Expectation, ...]:
        texts, holder = self.spec.expect, tuple[str, ...]()
        if (
            self.scenario is not None
            and (own := (self.spec.scenarios or {})[self.scenario].expect) is not None
        ):
            texts, holder = own, ("scenarios", self.scenario)
        found = []
        names = self.names() if texts else Names(())
        for index, text in enumerate(texts or ()):
            with contextlib.suppress(Skip):
                found.append(read_expectation(reader, text, (*holder, "expect", index), names))
        return tuple(found)


def read_options(
    model: Model,
    option: str,
    texts: Sequence[str],
    read: Callable[[Reader, str, Path], Read],
    places: Sequence[Place] = (),
    warnings: list[str] | None = None,
) -> list[Read]:
    """Values given beside a model, on the command line or in a call, read in its units and with its params.

    Doubts about how they are typed are added to ``warnings``.
    """
    if not texts:
        return []
    document = document_of(model)
    overridden = document.overridden()
    overridden.origins.update(
        {
            (option, index): places[index] if places else Place(f"{option} {text}")
            for index, text in enumerate(texts)
        }
    )
    reader = document.reader(overridden)
    reader.keep_to(model._units)
    found, known = [], len(reader.doubts)
    for index, text in enumerate(texts):
        with contextlib.suppress(Skip):
            found.append(read(reader, text.replace("\x00", "\\x00"), (option, index)))
    reader.units()
    reader.finish()
    if warnings is not None:
        warnings += reader.doubts[known:]
    return found


def read_metrics(model: Model, texts: Sequence[str]) -> list[Metric]:
    names = document_of(model).names() if texts else Names(())
    return read_options(
        model, "--metric", texts, lambda reader, text, path: read_metric(reader, text, path, names)
    )


def read_targets(model: Model, texts: Sequence[str]) -> list[Expectation]:
    names = document_of(model).names()

    def read(reader: Reader, text: str, path: Path) -> Expectation:
        before = len(reader.doubts)
        target = read_expectation(reader, text, path, names)
        if target.fault:
            raise reader.complain(path, target.fault)
        return target._replace(doubts=tuple(reader.doubts[before:]))

    return read_options(model, "--target", texts, read)


def read_at(model: Model, text: str | None) -> float | None:
    """``--at``: a time, or a number of steps."""
    if text is None:
        return None
    if not isinstance(chain := model._system, Chain):
        raise refusal(f"--at {text}", "this is for Markov chains, and the model is a network; remove it")

    def read(reader: Reader, text: str, path: Path) -> float:
        if chain.continuous:
            return reader.positive(text, path, "time", or_zero=True)
        steps = reader.positive(text.removesuffix("steps"), path, "number", or_zero=True)
        if not steps.is_integer():
            raise reader.complain(path, "a discrete chain moves in steps; write a whole number")
        return int(steps)

    return read_options(model, "--at", [text], read)[0]
