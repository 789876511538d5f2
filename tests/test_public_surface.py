"""What programs written against the first release may rely on. Additions pass; removals fail.

public_surface.json is never edited to make a test pass. It was written by running this file as a
script, with that release on PYTHONPATH, and holds only what the manual shows.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
import typing
import warnings
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest
import tomlkit
from toys import write_dimer_study

import openneq
from openneq import analysis
from openneq.cli import main

# THE ONE PRIVATE IMPORT: anything that checks a study file without running it will do.
from openneq.study.parsing import read_study

LISTING = Path(__file__).with_name("public_surface.json")
PINNED = json.loads(LISTING.read_text(encoding="utf-8"))
NAMESPACES = ("", ".cvs", ".restraints", ".analysis", ".report")
SPECIAL = ("__len__", "__getitem__", "__iter__", "__enter__", "__exit__", "__float__")
BASES = (ValueError, UserWarning)

pytestmark = pytest.mark.filterwarnings("ignore::openneq.OpenNEQWarning")


# Python


def exported():
    for suffix in NAMESPACES:
        module = attrgetter(suffix[1:])(openneq) if suffix else openneq
        yield from ((f"openneq{suffix}.{name}", getattr(module, name)) for name in module.__all__)


def examples(run):
    """Instances, since some classes have no public name and some attributes no class."""
    forward, reverse = run.forward, run.reverse
    plan = analysis.plan(forward, reverse, target_error="0.01 kJ/mol")
    comparison = analysis.compare(forward=forward, blocks=2, free_energy=([0.5, 0.7], [0, 0]))
    comparison = next(iter(comparison.values()))
    schedule = openneq.Schedule.linear(0.5, 0.7, 1.0)
    cv = openneq.cvs.Distance([0], [1])
    return {
        "run_study()": run,
        "run_study().forward": forward,
        "bidirectional()": analysis.bidirectional(forward, reverse),
        "plan().options[]": next(iter(plan.options.values())),
        "compare()[]": comparison,
        "compare()[].free_energy": comparison.free_energy,
        "expected_error()": analysis.expected_error([1.0], 10),
        "Schedule.linear()": schedule,
        "Distance()": cv,
        "Protocol()": openneq.Protocol(cv, schedule, 100.0),
    }


def parameters(function):
    """The signature as a list, without annotations."""
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    marks, kinds = [], [p.kind for p in bare]
    for p in bare:
        if p.kind is p.KEYWORD_ONLY and p.VAR_POSITIONAL not in kinds and "*" not in marks:
            marks.append("*")
        if p.name != "self":  # a positional-only name is of no use to a caller
            marks.append(f"({p})" if p.kind is p.POSITIONAL_ONLY else str(p))
    return marks


def members(thing):
    """Each public attribute, with its parameters if it is a method."""
    kind = thing if inspect.isclass(thing) else type(thing)
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = {*dir(Exception), "count", "index"} if issubclass(kind, Exception | tuple) else ()
    found = {}
    for name in sorted({*dir(thing), *fields}.difference(inherited)):
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            found[name] = parameters(member) if inspect.isroutine(member) else None
        elif name in SPECIAL:
            found[name] = None
    return found


def python_surface(run):
    surface = {}
    for name, thing in exported():
        surface[name] = None
        if inspect.isclass(thing):
            surface |= {f"{name}.{key}": value for key, value in members(thing).items()}
            surface |= {f"{name} is a {b.__name__}": None for b in thing.__mro__ if b in BASES}
        if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
            marks = parameters(thing)  # a class made from private parts is only ever returned
            surface[name] = None if any(mark.startswith("_") for mark in marks) else marks
    for name, thing in examples(run).items():
        surface |= {f"{name}.{key}": value for key, value in members(thing).items()}
    return surface


def accepts_old_calls(old, new):
    def parts(marks):
        named = [m for m in marks if not m.startswith("*")]
        end = next((i for i, m in enumerate(marks) if m.startswith("*")), len(marks))
        defaults = {name: default for name, _, default in (m.partition("=") for m in named)}
        stars = {m.count("*") for m in marks if re.match(r"\*+\w", m)}
        return list(defaults)[:end], defaults, stars

    (old_order, old_defaults, old_stars), (order, defaults, stars) = parts(old), parts(new)
    return (
        (order if 1 in old_stars else order[: len(old_order)]) == old_order
        and old_stars <= stars
        and all(
            name in defaults and was in ("", defaults[name]) for name, was in old_defaults.items()
        )
        and all(default for name, default in defaults.items() if name not in old_defaults)
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return pilot(tmp_path_factory.mktemp("surface"))


def pilot(folder):
    return openneq.run_study(write_dimer_study(folder, ("= 6", "= 30")), folder / "out", workers=1)


def test_python_names_and_signatures(run):
    now, pinned = python_surface(run), PINNED["python"]
    assert [name for name in pinned if name not in now] == []
    changed = {
        name: (old, now[name])
        for name, old in pinned.items()
        if old is not None and (now[name] is None or not accepts_old_calls(old, now[name]))
    }
    assert changed == {}


@pytest.mark.parametrize(
    ("new", "is_compatible"),
    [
        (lambda a, b=1, *, c=2, **more: 0, True),
        (lambda a=0, b=1, c=2, d=3, **options: 0, True),
        (lambda b, a=1, *, c=2, **more: 0, False),
        (lambda a, *, b=1, c=2, **more: 0, False),
        (lambda a, /, b=1, *, c=2, **more: 0, False),
        (lambda a, b=5, *, c=2, **more: 0, False),
        (lambda a, b=1, *, c, **more: 0, False),
        (lambda a, b=1, *, c=2, d, **more: 0, False),
        (lambda a, b=1, **more: 0, False),
        (lambda a, b=1, *, c=2: 0, False),
    ],
)
def test_the_comparison_tells_additions_from_breaks(new, is_compatible):
    assert accepts_old_calls(["a", "b=1", "*", "c=2", "**more"], parameters(new)) == is_compatible


# Types and docstrings


def public_callables():
    """Each exported function and class, and the public methods of those classes, once each."""
    found = {}
    for name, thing in exported():
        if callable(thing) and thing.__module__.startswith("openneq"):
            found.setdefault(thing, name)
        if inspect.isclass(thing):
            for key, member in inspect.getmembers(thing, inspect.isroutine):
                function = getattr(member, "__func__", member)
                is_ours = (getattr(function, "__module__", None) or "").startswith("openneq")
                if is_ours and not key.startswith("_"):
                    found.setdefault(function, f"{name}.{key}")
    return {name: thing for thing, name in found.items()}


def arguments(thing):
    """The annotation of each parameter that a user may pass, or None where there is none."""
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return {}
    given = inspect.signature(thing).parameters
    names = [name for name in given if name not in ("self", "cls") and not name.startswith("_")]
    # These two libraries are slow to load, so the package names them in quotes.
    quoted = {"xarray": import_module("xarray"), "Axes": import_module("matplotlib.axes").Axes}
    has_init = inspect.isclass(thing) and not issubclass(thing, tuple)
    hints = typing.get_type_hints(thing.__init__ if has_init else thing, localns=quoted)
    return {name: hints.get(name) for name in names}


def is_vague(hint):
    """Any itself, or a union or container of it. NumPy's types have Any in their shapes."""
    if typing.is_typeddict(hint):
        return any(map(is_vague, typing.get_type_hints(hint).values()))
    if getattr(typing.get_origin(hint), "__module__", "").startswith("numpy"):
        return False
    return hint is typing.Any or any(map(is_vague, typing.get_args(hint)))


def described(docstring):
    """The names that head an entry of a numpydoc section, as in `start, end : float`."""
    heads = re.findall(r"^([*\w, ]+?)(?: : .*)?\n {4}\S", docstring, re.M)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def shortcomings(thing):
    hints, docstring = arguments(thing), inspect.cleandoc(thing.__doc__ or "")
    found = [f"{name} has no type" for name, hint in hints.items() if not hint or is_vague(hint)]
    found += [f"{name} is not described" for name in hints if name not in described(docstring)]
    found += ["no docstring"] * (not docstring)
    return found + ["no example"] * (needs_example(thing) and ">>>" not in docstring)


def needs_example(thing):
    """A method shares that of its class. Users do not call exceptions or the types of results."""
    if inspect.isclass(thing):
        return not (issubclass(thing, Exception) or thing.__module__.startswith("openneq.analysis"))
    return "." not in thing.__qualname__


def test_all_that_is_public_is_typed_and_documented():
    everything = public_callables()
    assert {"openneq.run_study", "openneq.Schedule.linear", "openneq.cvs.Angle"} <= set(everything)
    assert {name: found for name, one in everything.items() if (found := shortcomings(one))} == {}


def test_help_shows_types_by_their_names():
    shown = {
        name: str(inspect.signature(one))
        for name, one in public_callables().items()
        if arguments(one)
    }
    assert [name for name, text in shown.items() if "numpy._typing" in text] == []


def test_missing_types_and_descriptions_are_noticed():
    def careless(a, b: list[typing.Any] | None, c: float):
        """Mentions c, but describes only the others.

        a, b : float
            In nm.
        """

    careless.__qualname__ = "careless"
    expected = ["a has no type", "b has no type", "c is not described", "no example"]
    assert shortcomings(careless) == expected


# The command line


def command(*arguments):
    """The exit status, and all that was printed to each stream."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue(), err.getvalue()


def flags(name):
    """Each flag in a command's help, with what follows it there."""
    heads = re.findall(r"^  (-\S.*?)(?:  |$)", command(*name.split(), "--help")[1], re.M)
    spellings = [each.partition(" ") for head in heads for each in head.split(", ")]
    return {flag: values for flag, _, values in spellings}


def flag_uses(name):
    """Each flag with values that it takes: one use for each of its choices."""
    for flag, values in flags(name).items():
        choices = re.fullmatch(r"\{(.*)\}", values)
        sample = re.sub(r"[A-Z.\[\]a-z]+", "1", values)  # I/N becomes 1/1
        yield from (f"{flag} {v}".strip() for v in (choices[1].split(",") if choices else [sample]))


def named_choices(run):
    """Of the flags that openneq checks itself, from its answer to an unknown one."""
    answers = {f: command("analyze", run.folder, f, "?")[2] for f in ("--estimator", "--format")}
    answers["init"] = command("init", "?", "-o", run.folder / "unwritten.toml")[2]
    lists = {key: re.findall(r"Choose from: ([^.]*)", text)[0] for key, text in answers.items()}
    return {key: text.split(", ") for key, text in lists.items()}


@pytest.mark.parametrize("name", PINNED.get("commands", ()))
def test_commands_and_flags(name):
    uses = PINNED["commands"][name]
    assert {use.split()[0] for use in uses} <= set(flags(name))
    # argparse refuses a bad value before it comes to --help.
    assert [use for use in uses if command(*name.split(), *use.split(), "--help")[0]] == []


def test_estimators_formats_and_built_in_studies(run):
    now = named_choices(run)
    assert {key: set(old) - set(now[key]) for key, old in PINNED["choices"].items()} == {
        key: set() for key in now
    }


# Output


def key_paths(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            key = "*" if path in (".options", ".unavailable") else key  # these depend on the pilot
            yield f"{path}.{key}"
            yield from key_paths(item, f"{path}.{key}")


def outputs(run):
    table = run.folder.parent / "table.csv"
    more = "--friction", "0.05 nm", "--average", "cv", "--csv", table
    printed = {
        "analyze": command("analyze", run.folder, "--json", *more)[1],
        "plan": command("plan", run.folder, "--json", "--target-error", "0.01 kJ/mol")[1],
    }
    keys = {name: sorted(set(key_paths(json.loads(text)))) for name, text in printed.items()}
    return keys | {"csv": table.read_text(encoding="utf-8").split("\n")[0].split(",")}


def test_json_keys_and_csv_columns(run):
    now, pinned = outputs(run), PINNED["output"]
    for name in ("analyze", "plan"):
        assert set(pinned[name]) - set(now[name]) == set()
    assert now["csv"][: len(pinned["csv"])] == pinned["csv"]


# Study files


@pytest.mark.parametrize("table", PINNED["study"])
def test_study_keys_and_kinds(tmp_path, table):
    path = write_dimer_study(tmp_path)
    study = tomlkit.parse(path.read_text(encoding="utf-8")).unwrap()
    for content in PINNED["study"][table]:
        path.write_text(tomlkit.dumps(study | {table: content}), encoding="utf-8")
        read_study(path)


def test_study_defaults(tmp_path):
    """A folder refuses any other study, so it goes on only if the defaults are these."""
    stated = [
        ('"2 fs"', '"2 fs"\nintegrator = "langevin"'),
        ('"10/ps"', '"1/ps"'),
        ('"2 ps"', '"100 ps"\nminimize = true'),
        ('spacing = "1 ps"', 'spacing = "5 ps"'),
    ]
    lines = 'timestep = "2 fs"', 'friction = "10/ps"', 'equilibration = "2 ps"', 'spacing = "1 ps"'
    for changes in (stated, [(line, "") for line in lines]):
        study = write_dimer_study(tmp_path, ("bidirectional", "forward"), *changes)
        assert len(openneq.run_study(study, tmp_path / "out", workers=1).forward) == 6


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        first = pilot(Path(scratch))
        names = ["", *re.findall(r"^    (\w+) ", command("--help")[1], re.M)]
        listing = PINNED | {  # the study tables are examples, not read from the code
            "python": python_surface(first),
            "commands": {name: list(flag_uses(name)) for name in names},
            "choices": named_choices(first),
            "output": outputs(first),
        }
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for title, entries in listing.items()
    )
    LISTING.write_text("{" + ",\n".join(sections) + "}\n", encoding="utf-8")
