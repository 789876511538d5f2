"""What `openneq check` has found, as plain text."""

from typing import Any

import numpy as np

from openneq.english import counted
from openneq.report.wording import bullets, capitalized, paragraphs, rounded, simulated


def check_as_text(found: dict[str, Any]) -> str:
    sections = [_system(found), *(_cv(found, column) for column in range(len(found["cv"])))]
    if found["restraints"]:
        sections.append(["Restraints", *bullets(map(_restraint, found["restraints"]))])
    sections.append(_time(found))
    doubts = [each["reason"] for each in found["findings"] if each["grade"]]
    remarks = [each["reason"] for each in found["findings"] if not each["grade"]]
    if doubts:
        sections.append(["The result will not be called reliable", *bullets(doubts)])
    if remarks or found["notes"]:
        sections.append(["Notes", *bullets([*remarks, *found["notes"]])])
    return paragraphs(sections)


def _system(found: dict[str, Any]) -> list[str]:
    solvent = ""
    if found["waters"] is not None:
        solvent = f", with {found['waters']:,} water(s) and {found['ions']} ion(s)"
    box = "There is no periodic box."
    if found["box"] is not None:
        box = f"The box is {' × '.join(f'{side:.4g}' for side in found['box'])} nm."
    return [f"The system has {found['atoms']:,} atom(s){solvent}.", box]


def _cv(found: dict[str, Any], column: int) -> list[str]:
    def amount(value: float) -> str:
        return f"{round(value, 6) + 0.0:.4g} {found['units'][column]}".strip()

    (low, high), reach = found["range"][column], found["reach"][column]
    lines = [f"Group {n}: {g['description']}." for n, g in enumerate(found["groups"][column], 1)]
    room = f" The box allows up to {amount(reach)}." if np.isfinite(reach) else ""
    lines.append(f"The trap covers {amount(low)} to {amount(high)}.{room}")
    if found["trap_width"] is not None:
        width = found["trap_width"][column]
        lines.append(
            f"The trap's width, √(kT/k), is {amount(width)}, so the range is "
            f"{(high - low) / width:.3g} widths."
        )
    return [f"The {found['names'][column]} is {amount(found['cv'][column])} now.", *bullets(lines)]


def _restraint(found: dict[str, Any]) -> str:
    words, first = found["description"], found["groups"][:1]
    on = "".join(f" It holds {group['description']}." for group in first)
    return f"{capitalized(words)}.{on} Its energy is {found['energy']:.3g} kJ/mol now."


def _time(found: dict[str, Any]) -> list[str]:
    speed = f"{found['hardware']}: about {rounded(found['ns_per_day'], 2)} ns a day."
    if found["simulated_time"] is None:
        return ["The study sets no limit to the simulated time.", speed]
    time, hours = simulated(found["simulated_time"]), found["hours"]
    clock = f"{rounded(hours, 2)} hours"
    if hours < 1:
        clock = counted(max(1, round(60 * hours)), "minute")
    return [f"The study simulates {time}, which takes about {clock} here.", speed]
