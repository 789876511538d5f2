"""A study that lists several speeds or forces, as one study for each, in a folder of its own."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from openneq.data.records.protocol import CONSTANT_FORCE
from openneq.errors import InputError
from openneq.io.native.run_folder import pilot_folder, series_folder, series_folders
from openneq.protocols.values import positive
from openneq.simulation.plan import RunPlan
from openneq.simulation.store.manifest import (
    check_free,
    differences,
    is_taken,
    recorded_study,
    refusal,
)
from openneq.study.fields import under
from openneq.units import PN_PER_KJ_MOL_NM, to_float
from openneq.workflows.loading import LoadedStudy

_MOST_PARTS = 100


def parts_of(study: LoadedStudy, output: Path) -> dict[Path, LoadedStudy]:
    """By folder. The highest speed or force is first, since it ends soonest."""
    table = study.tables.protocol
    key, series = str(table.SERIES_KEY), table.series
    joins_a_series = bool(series and series_folders(output)) and study.tables.binding is None
    if len(series) < 2 and not joins_a_series:
        return {output: study}
    if len(series) > _MOST_PARTS:
        raise InputError(f"protocol.{key} has over {_MOST_PARTS} values.")
    parts = {}
    with under("protocol"):
        for keys in series:
            part = _with_keys(study, keys)
            amount = amount_of(part)
            if amount in parts:
                raise InputError(f"{key} lists one value twice.")
            parts[amount] = part
    amounts = sorted(parts, reverse=True)
    return {series_folder(output, key, *amount): parts[amount] for amount in amounts}


def check_folder(output: Path, plans: Sequence[RunPlan], key: str) -> None:
    """Refuses the series, before any part of it runs, if `output` holds another study.

    `plans` are those of its parts, and `key` is what the parts differ in.
    """
    check_free(output)
    if is_taken(output) or is_taken(pilot_folder(output, 1)):
        raise refusal(output, f"it has the pulls of one {key}, and this lists several")
    for plan in plans:
        plan.check_folder()
    if all(is_taken(plan.output) for plan in plans):
        return  # a series that an earlier release mixed must still be able to finish
    ours = _shared(plans[0].job.study)
    for folder in series_folders(output):
        found = differences(_shared(recorded_study(folder)), ours)
        if found:
            raise refusal(output, f"in {folder.name}, {'; '.join(found[:3])}")


def _with_keys(study: LoadedStudy, keys: dict[str, str]) -> LoadedStudy:
    document = tomlkit.parse(study.text)
    document["protocol"].update(keys)
    table = study.tables.protocol.model_copy(update={key: [keys[key]] for key in keys})
    return replace(
        study,
        tables=study.tables.model_copy(update={"protocol": table}),
        text=tomlkit.dumps(document),
        protocol=table.protocol(study.terms),
    )


def amount_of(part: LoadedStudy) -> tuple[float, str]:
    """Its speed or force, with the unit, as the name of its folder has them."""
    key = str(part.tables.protocol.SERIES_KEY)
    written = part.tables.protocol.series[0][key]
    if key == "force":
        return float(f"{positive(written, 'kJ/mol/nm', key) * PN_PER_KJ_MOL_NM:.6g}"), "pN"
    for unit in ("nm/ns", "rad/ns"):
        try:
            return float(f"{to_float(written, unit, key):.6g}"), unit
        except InputError:
            continue
    return float(f"{to_float(written, '1/ns', key):.6g}"), "/ns"


def _shared(study: dict[str, Any]) -> dict[str, Any]:
    """A manifest's study, less what follows from the speed or the force."""
    protocol = dict(study["protocol"])
    protocol["schedule"] = _without(protocol["schedule"], "times")
    if any(each["kind"] == CONSTANT_FORCE for each in protocol["restraints"]):
        # That force is the last restraint, and the trap that holds the start grows with it.
        *held, pull = protocol["restraints"]
        protocol = _without(protocol, "spring_constant")
        protocol |= {"restraints": held, "end": pull["end"]}
    sampling = _without(study["sampling"], "stride", "frames")
    return _without(study, "output", "corrections") | {"protocol": protocol, "sampling": sampling}


def _without(entries: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if key not in keys}
