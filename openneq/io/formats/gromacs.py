"""GROMACS: pullf, pullx or dhdl files, with the .mdp files that are given beside them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from openneq.data.pull_vector import with_vector
from openneq.errors import InputError, option
from openneq.findings import DOUBTFUL, REMARK, add_finding
from openneq.io.assemble.direction import check_names
from openneq.io.assemble.gather import gather
from openneq.io.assemble.raw_pull import RawPull
from openneq.io.assemble.restarts import joined
from openneq.io.file import File, Source, each
from openneq.io.formats import dhdl, mdp, xvg
from openneq.io.formats.mdp import Mdp
from openneq.io.formats.mdrun import MdrunOutput, Pair
from openneq.io.options import Reading


def detect(file: File) -> bool:
    return mdp.detect(file) or xvg.detect(file)


def read(files: list[File], reading: Reading) -> list[Source]:
    reading.check_unit("energy", "kJ/mol", "GROMACS output")
    reading.check_unit("time", "ps", "GROMACS output")
    settings = [Mdp(file) for file in files if mdp.detect(file)]
    switches = [file for file in files if dhdl.detect(file)]
    pairs = _pairs([file for file in files if not (mdp.detect(file) or dhdl.detect(file))])
    if not pairs and not switches:
        raise InputError(f"{files[0].name} holds only settings. Give the pullf files with it.")
    are_windows = pairs and settings and not any(one.moves for one in settings)
    if not are_windows and not any(positions for _, positions in pairs):
        check_names([file.name for file in files if not mdp.detect(file)], reading)
    if not pairs:
        moving = [one for one in settings if one.pulls and any(t.rate for t in one.traps)]
        if moving:
            raise InputError(f"{moving[0].name} moves a trap, so give the pullf files with it.")
        return dhdl.read(switches, settings, reading)
    for one in settings:
        _check_settings(one)
    if switches:
        if not settings:
            raise InputError(f"{switches[0].name} shows that λ may change. Give the .mdp file too.")
        reading.note("GROMACS: the dH/dλ files were not used, as the pull files give the work.")
    advice = (
        "For the PMF of an umbrella pull, set pull-fout-average = no, and give the pullx files, "
        f"the .mdp file or {option('spring_constant')}."
    )
    sources = gather(_pulls(pairs, settings, reading), reading, advice)
    vectors: list[Any] = [trap.vector for one in settings for trap in one.traps if trap.rate]
    if not vectors or not all(v is not None and np.allclose(v, vectors[0]) for v in vectors):
        return sources
    return [(name, with_vector(pulls, vectors[0])) for name, pulls in sources]


def _check_settings(settings: Mdp) -> None:
    if not settings.pulls:
        raise InputError(f"{settings.name} does not switch pulling on (pull = yes).")
    if settings.couples_a_molecule:
        raise InputError(
            f"{settings.name} has couple-moltype with delta-lambda, and the pull files lack the "
            "work of that change."
        )
    if not settings.changes_lambda:
        return
    if not any(trap.changes for trap in settings.traps):
        reason = (
            "λ changes during the pull (delta-lambda), and no spring changes with it. The pull "
            "files lack the work that it does on the B state of the topology."
        )
        add_finding(DOUBTFUL, "changing-topology", reason)
    else:
        reason = (
            "λ changes during the pull (delta-lambda). The work includes its effect on the spring, "
            "but not on any B state of the topology."
        )
        add_finding(REMARK, "changing-lambda", reason)


def _pairs(files: list[File]) -> list[Pair]:
    positions = [file for file in files if xvg.holds_positions(file)]
    forces = [file for file in files if file not in positions]
    if not forces:
        return [(None, file) for file in positions]
    by_run = {xvg.run_name(file.path): file for file in positions}
    pairs: list[Pair] = [(file, by_run.get(xvg.run_name(file.path))) for file in forces]
    lone = [file for file in positions if all(file is not partner for _, partner in pairs)]
    if len(lone) == len(positions) == len(forces):
        return list(zip(forces, positions, strict=True))  # the fit shows if they do not belong
    if lone:
        raise InputError(f"{lone[0].name} has no pullf file of the same name. Leave it out.")
    return pairs


def _pulls(pairs: list[Pair], settings: list[Mdp], reading: Reading) -> Iterator[RawPull]:
    def whole(parts: list[Pair]) -> RawPull:
        if len(parts) > 1:
            reading.note("Files named .partNNNN were joined to the runs that they continue.")
        pulls = each(parts, lambda pair: MdrunOutput(pair, settings, reading).pull())
        return joined(list(pulls), reading)

    names = [next(file.name for file in pair if file) for pair in pairs]
    in_parts = {xvg.without_part(name) for name in names if xvg.PART.search(Path(name).name)}
    runs: dict[str, list[Pair]] = {}
    for name, pair in zip(names, pairs, strict=True):
        run = xvg.without_part(name)
        runs.setdefault(run if run in in_parts else name, []).append(pair)
    return each(runs.values(), whole)
