"""Messages name an option as their reader would write it: a keyword in Python, or else a flag."""

import ast
import re
import warnings
from itertools import product
from pathlib import Path

import engine_output as out
import pytest
from engine_output import ENGINES, Toy

import openneq
from openneq import InputError

TOY, BACK = Toy(), Toy(-0.01, start=0.7, end=0.5)
FLAG = re.compile(r"--[a-z]")
MISTAKES = [
    {},
    *({"temperature": value} for value in (None, 25, "-3 K", "3 nm", 310)),
    *({"velocity": value} for value in (None, "5", "0 nm/ps", "9 nm/ps", "1 K")),
    *({"spring_constant": value} for value in (None, -1, 7, "7 nm")),
    *({"timestep": value} for value in (0, "2 nm")),
    *({"coordinate": value} for value in (0, 2, "absent")),
    *({"columns": value} for value in ("work", "wrok=1", "work=99", "work=absent", "cv=3")),
    *({f"input_{kind}_unit": "bar"} for kind in ("energy", "cv", "time")),
    {"format": "absent"},
    {"parts": True},
    {"reverse": True, "negate_reverse": True},
]


def said(read, *contents, **options):
    """Every error, warning and note."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            lines = read(*contents, **options).metadata.get("notes", "").splitlines()
        except InputError as error:
            lines = [str(error)]
    return lines + [str(warning.message) for warning in caught]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_load_names_no_flag(read, engine):
    write, options = ENGINES[engine]
    sets = [TOY], [TOY, BACK], [TOY, Toy(start=0.7, end=0.9)]
    lines = {
        line
        for toys, mistake in product(sets, MISTAKES)
        for line in said(read, *map(write, toys), **options | mistake)
    }
    assert [line for line in lines if FLAG.search(line)] == []
    assert sum(bool(re.search(r"\w=", line)) for line in lines) >= 3


def test_no_reader_spells_out_a_flag():
    """This reaches the messages that no input above draws."""
    spelled = {
        node.value
        for path in Path(openneq.__file__).with_name("io").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and FLAG.search(str(node.value))
    }
    assert spelled == {"Reverse pulls go after --reverse."}


def test_the_advice_on_reverse_pulls_suits_the_caller(read, cli):
    with pytest.raises(InputError, match="by themselves, with reverse=True"):
        read(out.plumed(TOY), out.plumed(BACK))
    assert "go after --reverse" in cli("analyze", "pull0", "pull1", "--temperature", "300")[2]


@pytest.mark.parametrize(
    ("content", "flags", "advice"),
    [
        (out.plumed(TOY), [], "as in --temperature 300."),
        (out.pullf(TOY), [], 'as in --velocity "0.01 nm/ps",'),
        (out.pullf(TOY), ["--velocity", "5"], "--velocity: '5' has no unit"),
        (out.plumed(TOY), ["--coordinate", "0"], "--coordinate counts from 1"),
        ("1 2.5\n2 3.5\n3 1.5\n", [], "as in --columns work=2 for"),
    ],
    ids=range(5),
)
def test_the_command_line_names_its_flags(cli, content, flags, advice):
    Path("pull").write_text(content)
    status, _, error = cli("analyze", "pull", *flags)
    assert status == 1 and advice in error


def test_stored_notes_are_spelled_for_whoever_reads_them(read, cli):
    openneq.save(read(out.plumed(TOY)), "saved.nc")
    assert "(--input-cv-unit changes that)" in cli("convert", "saved.nc", "-o", "again.nc")[2]
    notes = openneq.load("again.nc").metadata["notes"]
    assert "(input_cv_unit= changes that)" in notes and not FLAG.search(notes)
