"""Does what a page of the manual says, block by block, with every study made small."""

import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path
from textwrap import dedent

import doc_inputs
import tomlkit

from openneq import run_study
from openneq.cli import _parser, main
from openneq.study.parsing import read_study
from openneq.units import to_float

ROOT = Path(__file__).parents[1]

# What cannot run here, and why. The arguments of an openneq command are still parsed.
NOT_RUN = {
    r"\bpip install|-m venv|\bmicromamba |\bconda ": "installing needs the network",
    r"\bpytest\b|\.ci/run": "it would run these tests again",
    r"^python scripts/": "the scripts take from minutes to hours",
    r"^(sbatch|srun) ": "there is no SLURM",
    r"--scheduler|^dask ": "there is no Dask scheduler",
    r"--devices|--platform (CUDA|HIP|OpenCL)": "there is no GPU",
}

# The most that a study may ask for, in ps and in number.
LONGEST = {"duration": 0.3, "hold": 0.1, "equilibration": 0.2, "spacing": 0.05}
MOST = {"trajectories": 4, "pilot": 4, "windows": 3, "saved_frames": 3}


def blocks(text):
    """The language and the content of each fenced block."""
    found = re.findall(r"^ *```(\w*)[^\n]*\n(.*?)^ *```$", text, re.S | re.M)
    return [(language, dedent(content)) for language, content in found]


def commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        for command in re.sub(r"(^|\s)#.*", "", line).split("&&"):
            if command.strip():
                yield command.strip().removeprefix(".venv/bin/")


def run_small(study, output, **options):
    """Stands in for `run_study`. The file is checked as it is written, and then cut down."""
    read_study(Path(study))
    content = tomllib.loads(Path(study).read_text(encoding="utf-8"))
    protocol = content["protocol"]
    if isinstance(protocol.get("speed"), list):
        protocol["speed"] = ["40 nm/ps", "60 nm/ps"]
        content["sampling"] |= {"trajectories": 1, "minimize": False, "equilibration": "8 fs"}
    elif protocol["kind"] == "constant-force":
        protocol |= {"duration": "0.04 ps", "force": protocol["force"][0]}
    elif protocol.pop("speed", None):
        protocol["duration"] = f"{LONGEST['duration']} ps"
    if times := [to_float(time, "ps", "times") for time in protocol.get("times", [])]:
        protocol["times"] = [f"{time / times[-1] * LONGEST['duration']} ps" for time in times]
    content["sampling"] = {"equilibration": "1 ns", "spacing": "1 ns"} | content["sampling"]
    if protocol["kind"] == "auto":
        content["sampling"]["budget"] = "6 ps"  # enough for one pilot
    for table in protocol, content["sampling"], content.get("output", {}):
        for key in table.keys() & LONGEST:
            table[key] = f"{min(to_float(table[key], 'ps', key), LONGEST[key])} ps"
        for key in table.keys() & MOST:
            table[key] = min(table[key], MOST[key]) if isinstance(table[key], int) else table[key]
    small = Path(f"small-{Path(study).name}")
    small.write_text(tomlkit.dumps(content), encoding="utf-8")
    return run_study(small, output, **{"workers": 1} | options)


class Reader:
    """Works in the current folder. A file that the page takes for granted is made up."""

    def __init__(self):
        self.names = {"__name__": "example"}
        self.whole = None  # the page's last whole study, into which its fragments go
        self.latest = None  # the same, with the last fragment

    def follow(self, text):
        actions = {"python": self.python, "toml": self.toml, "sh": self.shell, "bash": self.shell}
        for language, content in blocks(text):
            if language in actions:
                actions[language](content)

    def python(self, code):
        exec(compile(code, "example", "exec"), self.names)

    def toml(self, text):
        tables = tomllib.loads(text)
        if tables.get("system", {}).get("amber") == "complex.prmtop":
            return  # its files are not ours, so it has a test of its own
        if "membrane" in tables.get("prepare", ()):
            return  # building it is slow, so it has a test of its own
        if tables.get("system", {}).get("xml") == "complex.xml":
            doc_inputs.make_complex()
        if {"system", "cv", "protocol", "sampling"} <= set(tables):
            self.whole, name = tables, "study.toml"
        else:
            tables, name = self._merged(tables), "merged.toml"
        self.latest = tomlkit.dumps(tables)
        Path(name).write_text(self.latest, encoding="utf-8")
        run_small(name, "trial")
        shutil.rmtree("trial")

    def _merged(self, fragment):
        if self.whole is None:
            doc_inputs.make_complex()
            self.whole = tomllib.loads(doc_inputs.STUDY)
        merged = dict(self.whole)
        if "kind" in fragment.get("protocol", ()) and "sampling" in fragment:
            del merged["sampling"]  # that of another kind may not go with it
        for name, table in fragment.items():
            partial = isinstance(table, dict) and not {"kind", "builtin", "coordinates"} & set(
                table
            )
            merged[name] = merged.get(name, {}) | table if partial else table
        return merged

    def shell(self, script):
        for command in commands(script):
            self._command(command)

    def _command(self, command):
        runs = not any(re.search(pattern, command) for pattern in NOT_RUN)
        program, *words = shlex.split(re.sub(r"\$\{?\w+\}?", "0", re.split(" [>|] ", command)[0]))
        if program == "openneq":
            arguments = _parser(words).parse_args(words)
            if runs:
                self._provide(words[0], arguments)
                words = [name for word in words for name in _expanded(word)]
                assert main(words) == 0, f"This failed: {command}"
        elif runs:
            subprocess.run(command, shell=True, check=True)
        elif command.startswith("python scripts/"):
            source = (ROOT / words[0]).read_text(encoding="utf-8")
            source += (ROOT / "scripts" / "reproduction.py").read_text(encoding="utf-8")
            assert all(f'"{word}"' in source for word in words if word.startswith("--")), command

    def _provide(self, command, arguments):
        if command in ("run", "check") and not arguments.study.exists():
            self._write_study(arguments.study)
        for key in ("inputs", "reverse"):
            for name in map(str, getattr(arguments, key, None) or ()):
                if Path(_expanded(name)[0]).exists():
                    continue
                if doc_inputs.is_folder(name):
                    self._write_study(Path("given.toml"))
                    run_small("given.toml", name.replace("*", "1"))
                else:
                    doc_inputs.make_pulls(name, reverse=key == "reverse")

    def _write_study(self, path):
        path.write_text(self.latest or tomlkit.dumps(self._merged({})), encoding="utf-8")


def _expanded(word):
    """As the shell does."""
    return ("*" in word and sorted(map(str, Path().glob(word)))) or [word]
