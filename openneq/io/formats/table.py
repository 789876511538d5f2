"""Plain text, CSV and .npy: a list of total works, or columns along one or more pulls."""

from collections.abc import Iterator

import numpy as np

from openneq.data.ensemble import Array, PathEnsemble
from openneq.errors import InputError, option
from openneq.findings import DOUBTFUL, add_finding
from openneq.io.assemble.direction import check_names
from openneq.io.assemble.gather import gather, marked, needs_temperature
from openneq.io.file import File, NoData, Source, each
from openneq.io.formats.npy import Npy
from openneq.io.formats.roles import ALONG_A_PULL, SIDES, role_of
from openneq.io.formats.table_curves import curves
from openneq.io.formats.table_layout import Layout
from openneq.io.formats.work_column import WorkColumn, as_pulls, is_per_move, is_running_sum
from openneq.io.numbers import excerpt
from openneq.io.options import Reading


def detect(file: File) -> bool:
    return True


def read(files: list[File], reading: Reading) -> list[Source]:
    sources: list[Source] = []
    found: dict[str | None, list[WorkColumn]] = {}
    for contents in each(files, lambda file: list(_contents(Layout(file, reading), len(files)))):
        for direction, item in contents:
            if isinstance(item, WorkColumn):
                found.setdefault(direction, []).append(item)
            else:
                sources += marked([(item.labels[0].rpartition("[")[0], item)], direction)
    if sources:
        reading.refuse_options(sources[0][0], "parts", "between", "discard", "carried_work")
    check_names([name for name, pulls in sources if "direction" not in pulls.metadata], reading)
    advice = f"For a PMF, give center and cv columns and {option('spring_constant')}."
    while found:
        direction = next(iter(found))
        gathered = gather(as_pulls(found.pop(direction), reading), reading, advice)
        sources += marked(gathered, direction)
    return sources


def _contents(table: Layout, files: int) -> Iterator[tuple[str | None, WorkColumn | PathEnsemble]]:
    """Curves or lists of works, each with its direction where the table gives one."""
    roles = table.roles
    if not roles:
        yield None, _unlabelled(table)
        return
    sides = [side for side in SIDES if side in roles]
    if sides:
        if ALONG_A_PULL & roles.keys() or "work" in roles:
            raise table.unclear()
        columns = [table.only(side) for side in sides]
        works, _ = table.columns(columns, [], ragged=True)
        for side, column, work in zip(sides, columns, works, strict=True):
            yield side, _listed(table, work, column)
        return
    textual = {role: roles[role][0] for role in ("direction", "trajectory") if role in roles}
    numeric = sorted({c for role, cs in roles.items() if role not in textual for c in cs})
    numbers, texts = table.columns(numeric, list(textual.values()))
    if not numbers or not len(numbers[0]):
        raise NoData(f"{table.name} has no rows of numbers.")
    values = dict(zip(numeric, numbers, strict=True))
    labels = dict(zip(textual, texts, strict=True))
    for direction, rows in _by_direction(table, labels.get("direction"), len(numbers[0])):
        runs = _grouped([labels["trajectory"][i] for i in rows] if "trajectory" in labels else [])
        stated = table.stated.roles.keys()
        if len(runs) == len(rows) and ALONG_A_PULL & stated and "trajectory" not in stated:
            runs = {}  # the header's column only numbers the rows
        series = [
            (run, {column: array[rows[own]] for column, array in values.items()})
            for run, own in (runs or {"": np.arange(len(rows))}).items()
            if len(runs) < len(rows)
        ]
        if series and _follows_a_pull(table, series[0][1], files):
            yield from ((direction, c) for run, own in series for c in curves(table, own, run))
        else:
            column = table.only("total" if "total" in roles else "work")
            yield direction, _listed(table, values[column][rows], column)


def _follows_a_pull(table: Layout, values: dict[int, Array], files: int) -> bool:
    """Whether the rows are frames, and not the total works of as many pulls."""
    roles, stated = table.roles, table.stated.roles
    if "total" in roles:
        return False
    if "work" not in roles or ALONG_A_PULL & (stated or roles).keys():
        return bool(ALONG_A_PULL & roles.keys())
    # Only the work was named, or is there. Its numbers must then say what it is.
    column, has_clock = roles["work"][0], table.reading.options.timestep is not None
    if not (ALONG_A_PULL & roles.keys() or has_clock or len(roles["work"]) > 1):
        return False
    if is_running_sum(values[column]) or ("center" in roles and np.ptp(values[roles["center"][0]])):
        return True
    if "force" in roles and is_per_move([(values[column], values[roles["force"][0]])]):
        return True
    if files > 1:
        each_move, total = (
            option("columns", f"{role}={table.number(column)}") for role in ("increment", "total")
        )
        reason = (
            f"Each row of {table.name} was taken as the total work of one pull. If it is the work "
            f"of one move, pass {each_move}. Otherwise say so with {total}."
        )
        add_finding(DOUBTFUL, "work-per-move", reason)
    return False


def _unlabelled(table: Layout) -> PathEnsemble:
    """One row of total works, or an array of cumulative work with a row for each pull."""
    cells = table.cells
    if cells.names or not all(cells.numeric):
        raise table.unclear()
    work = np.column_stack(cells.columns(list(range(cells.width)), [])[0])
    is_a_row = work.size > 4 or isinstance(cells, Npy) or "," in table.text
    if len(work) == 1 and work[0, 0] and is_a_row:
        return _listed(table, work[0], 0)
    if work[:, 0].any() or len(work) == 0:
        raise table.unclear()
    table.reading.note(f"{table.name}: took each row as the cumulative work of one pull.")
    return _listed(table, work, 0)


def _by_direction(
    table: Layout, words: list[str] | None, count: int
) -> list[tuple[str | None, np.ndarray]]:
    if words is None:
        return [(None, np.arange(count))]
    sides = {
        word: {"f": "forward", "r": "reverse"}.get(word.lower()) or role_of(word)
        for word in set(words)
    }
    for word, side in sides.items():
        if side not in SIDES:
            raise InputError(
                f"{table.name}: the direction {excerpt(word)} is not forward or reverse."
            )
    return list(_grouped([str(sides[word]) for word in words]).items())


def _listed(table: Layout, work: Array, column: int) -> PathEnsemble:
    name, reading = table.name, table.reading
    if not len(work):
        raise NoData(f"{name} has no rows of numbers.")
    scale, in_kt = table.energy_scale(column)
    if not in_kt and reading.temperature is None:
        raise needs_temperature(name)
    as_totals = option("columns", f"total={table.number(column)}")
    if work.ndim == 1:
        reading.note("End states only, as the input lists total works.")
        if work[0] == 0 and work[1:].all() and len(work) > 2 and "total" not in table.roles:
            reason = (
                f"{name}: every value was taken as the total work of one pull, but the first is "
                f"0. Work along a single pull needs a time or center column, or "
                f"{option('timestep')}. If they are total works, pass {as_totals}."
            )
            add_finding(DOUBTFUL, "rows-as-pulls", reason)
    is_settled = reading.options.negate_reverse or reading.options.columns is not None
    if table.is_pmx and reading.is_reverse and not is_settled:
        raise InputError(
            f"{name} looks like a pmx list, which stores reverse work with the sign of the forward "
            f"direction. If so, pass {option('negate_reverse', True)}. If the work has its own "
            f"sign, pass {as_totals}."
        )
    labels = [f"{name}[{row}]" for row in range(len(work))]
    return PathEnsemble(work * scale, temperature=reading.temperature, labels=labels)


def _grouped(labels: list[str]) -> dict[str, np.ndarray]:
    """The rows of each label, in the order of first appearance."""
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(label, []).append(row)
    return {label: np.array(own) for label, own in rows.items()}
