"""The structure that a study has prepared, as its output folder keeps it.

A run goes on with the structure that it began with, which another OpenMM might not give.
"""

from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from openneq.building.completion import check_density
from openneq.building.files import whole_pdb
from openneq.errors import InputError
from openneq.io.native.run_folder import PREPARED, STATE
from openneq.protocols.values import digest
from openneq.simulation.options import HardwareRequest
from openneq.simulation.store.manifest import check_free, is_begun, refusal
from openneq.simulation.store.own_files import is_users, write_own
from openneq.study.parsing import read_study
from openneq.workflows.loading import LoadedStudy, quietly, recipe_of
from openneq.workflows.validation import validate

_REMARK = "REMARK   1 PREPARED BY OPENNEQ FROM"


def load_for_run(
    path: Path, output: Path, options: dict[str, Any], constrained: bool = False
) -> LoadedStudy:
    """A new structure is relaxed. `constrained` gives even a flexible model its constraints."""
    study, text = read_study(path)
    if constrained:
        system = study.system.model_copy(update={"constraints": "h-bonds"})
        study = study.model_copy(update={"system": system})
    load = partial(LoadedStudy.with_structure, path, study, text)
    recipe = recipe_of(study, path.parent)
    if recipe is None:
        return load(None)
    origin, build = recipe
    remark = f"{_REMARK} {digest(origin)}\n"
    structure = _kept(output, remark)
    if structure is None:
        draft = build()
        with quietly():
            validate(load(draft.text), output, options)
        structure = remark + draft.relaxed(_local_hardware(options), _cache_folder(output))
        # Another shard may have been quicker. A begun folder gets it once it has taken the run.
        if not is_begun(output):
            output.mkdir(parents=True, exist_ok=True)
            write_own(output / PREPARED, structure, output)
    loaded = load(structure)
    check_density(study, structure, loaded.molecule)
    return loaded


def _kept(output: Path, remark: str) -> str | None:
    """The text that the run began with, or None if the structure has to be built."""
    check_free(output)
    file = output / PREPARED
    if not is_begun(output):
        if is_users(file, output):
            raise InputError(f"{file} exists already. Choose another output folder.")
        return None
    if not file.exists():
        return None
    text = whole_pdb(file)
    if text is None or not text.startswith(_REMARK):
        raise InputError(f"{file} is damaged. Restore it, or remove it to have it built again.")
    if not text.startswith(remark):
        raise refusal(output, f"its {PREPARED} is not from this structure and [prepare] table")
    return text


def _local_hardware(options: dict[str, Any]) -> HardwareRequest:
    """A new structure is relaxed here, also if the pulls go to a cluster."""
    names = {field.name for field in fields(HardwareRequest)} - {"executor"}
    return HardwareRequest(**{name: options[name] for name in names if name in options})


def _cache_folder(output: Path) -> Path | None:
    """Where shards share their relaxed water. Nothing is added to what may be another study."""
    folder = output / STATE
    return folder if not is_begun(output) or any(folder.glob("water-*.pdb")) else None
