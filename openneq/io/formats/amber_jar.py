"""AMBER's jar=1 output (DUMPAVE), and ASMD stages: rows of centre, CV, force and work."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import PullsOrWindows, as_pulls
from openneq.errors import InputError, option
from openneq.findings import DOUBTFUL, UNRELIABLE, add_finding
from openneq.io.assemble.gather import gather
from openneq.io.assemble.last_row import up_to
from openneq.io.assemble.pooling import pool
from openneq.io.assemble.raw_pull import RawPull, fit_springs, integrate, stretch, unnamed_cv
from openneq.io.file import File, Source, each
from openneq.io.numbers import Rows, as_number, plain
from openneq.io.options import Reading, cv_scale
from openneq.units import KJ_PER_KCAL


def detect(file: File) -> bool:
    """Four columns, of which the third is proportional to the first less the second."""
    lines = plain("\n".join(file.first_rows())).split("\n")
    rows = [[as_number(field) for field in line.split()] for line in lines]
    sound = [row for row in rows if len(row) == 4 and None not in row]
    if len(sound) < max(3, len(rows) // 2) or file.says(r".*\bwork\b"):
        return False
    center, cv, force, _ = np.array(sound).T
    return _spring(center[:, None], (center - cv)[:, None], force) is not None


def read(files: list[File], reading: Reading, cv_unit: str | None = None) -> list[Source]:
    reading.check_unit("energy", "kcal/mol", "AMBER output")
    pulls = list(each(files, lambda file: _pull(file, cv_unit, reading)))
    stages = [pulls] if reading.options.parts else _stages(pulls)
    if len(stages) > 1 and reading.options.between is not None:
        raise InputError(f"{option('between')} is for continuous pulls, and these are ASMD stages.")
    advice = f"No spring fits the force column. For a PMF, pass {option('spring_constant')}."
    ensembles = [ensemble for stage in stages for _, ensemble in gather(stage, reading, advice)]
    ensemble = ensembles[0] if len(stages) == 1 else _multistep(ensembles, reading)
    if ensemble.coordinates[0].unit == "rad" and "energy" not in reading.checked:
        reason = (
            "AMBER rescales the force and the work of an angle, and these pulls are too few or too "
            "fast for the spread of the CV to confirm that the work is in kcal/mol."
        )
        add_finding(DOUBTFUL, "unchecked-work", reason)
    return [(ensemble.labels[0], ensemble)]


def _pull(file: File, cv_unit: str | None, reading: Reading) -> RawPull:
    rows = Rows(file.text(), file.name)
    if rows.width != 4:
        raise InputError(f"{file.name} has {rows.width} columns, and AMBER's jar output has 4.")
    scale, unit = cv_scale(cv_unit or reading.cv_unit("AMBER", "Å"))
    coordinates = [unnamed_cv(unit)]
    center, cv = rows.columns([0]) * scale, rows.columns([1]) * scale
    distance, work = stretch(center, cv, coordinates), rows[3] * KJ_PER_KCAL
    spring = _spring(center, distance, rows[2] * KJ_PER_KCAL / scale)
    if spring is None and len(rows) > 10:
        reason = (
            f"The force in {file.name} is not that of a constant or steadily changing spring "
            "(rk2, rk2a). AMBER's work leaves out that of changing the spring."
        )
        add_finding(UNRELIABLE, "work-mismatch", reason)
    elif spring is not None and spring.ndim == 2:
        reading.note("AMBER leaves out the work of changing the spring (rk2a), so that was added.")
        work = work + integrate(distance**2 / 2, spring)
    pull = RawPull(file.name, work, center=center, cv=cv, spring=spring, coordinates=coordinates)
    if len(pull) > 2 and center[0] == center[1] != center[2]:  # a fresh start writes two rows
        pull = pull[np.r_[0, 2 : len(pull)]]
    steps = np.diff(pull.center[:, 0])
    if (steps > 0).any() and (steps < 0).any():
        raise InputError(
            f"{file.name}: the trap in the first column turns back. Give each pull its own file."
        )
    return pull


def _spring(center: Array, distance: Array, force: Array) -> Array | None:
    """Shaped (1,) if it is constant, or (frame, 1) if it changes in step with the centre."""
    constant = fit_springs(distance, force)
    span = np.ptp(center)
    if len(force) < 6 or not span:
        return constant
    terms = distance * np.c_[np.ones_like(center), (center - center[0]) / span]
    first, change = fitted = np.linalg.lstsq(terms, force)[0]
    misfit = np.linalg.norm(terms @ fitted - force)
    spring = first + change * (center - center[0]) / span
    if not misfit < 0.02 * np.linalg.norm(force) or spring.min() < -0.02 * spring.max():
        return constant
    if constant is not None:
        fits_as_well = np.linalg.norm(distance @ constant - force) < 3 * misfit
        if fits_as_well or abs(change) < 0.005 * first:
            return constant
    return np.asarray(spring.clip(min=0))


def _stages(pulls: list[RawPull]) -> list[list[RawPull]]:
    """The pulls by ASMD stage, if each group starts where another ends. Otherwise one group."""
    senses = {np.sign(pull.travel) for pull in pulls if len(pull) > 1}
    if len(senses) != 1:
        return [pulls]
    sense = senses.pop()
    groups: dict[float, list[RawPull]] = {}
    for pull in pulls:
        groups.setdefault(sense * pull.center[0, 0], []).append(pull)
    for start, following in pairwise(sorted(groups)):
        longest = sense * max(groups[start], key=len).center[:, 0]
        if not -1e-9 <= following - longest[-1] <= 1.5 * np.diff(longest).max(initial=0):
            return [pulls]
    return [groups[start] for start in sorted(groups)]


def _multistep(gathered: list[PullsOrWindows], reading: Reading) -> PathEnsemble:
    stages = [as_pulls(pool([(stage.labels[0], stage)])) for stage in gathered]
    if len(set(map(len, stages))) > 1:
        counts = ", ".join(f"{len(stage)} like {stage.labels[0]}" for stage in stages)
        raise InputError(f"Each ASMD stage needs the same number of runs, but there are {counts}.")
    reading.note(
        f"Read as {len(stages)} ASMD stages, each averaged on its own "
        f"({option('parts', True)} joins files as one pull). AMBER stops writing one output "
        "interval before a stage's end, so the work of moving the trap on from there was added."
    )
    # The runs of the next stage cannot help with that, as they all start from one run.
    stages = [*(up_to(one, after.center[0]) for one, after in pairwise(stages)), stages[-1]]
    before = np.cumsum([np.zeros(len(stages[0])), *(s.total_work for s in stages[:-1])], axis=0)
    ends = np.cumsum([len(stage.center) for stage in stages])
    spring = None
    if all(stage.spring_constant is not None for stage in stages):
        spring = np.concatenate([s.spring_constant * np.ones_like(s.center) for s in stages])
        spring = spring[0] if np.allclose(spring, spring[0], rtol=1e-3) else spring
    return replace(
        stages[0],
        work=np.hstack([s.work + done[:, None] for s, done in zip(stages, before, strict=True)]),
        center=np.concatenate([stage.center for stage in stages]),
        cv=np.hstack([stage.cv for stage in stages]),
        spring_constant=spring,
        time=None,
        kind="multistep",
        segments=np.column_stack([np.r_[0, ends[:-1]], ends - 1]),
        left_out=max(stage.left_out for stage in stages),
    )
