"""The one validation of a study, through which both `check` and `run` go."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from openneq.errors import InputError, suggest
from openneq.findings import Finding, collecting, collecting_for_run
from openneq.io.native.header import users_entries
from openneq.simulation.options import RunOptions
from openneq.simulation.plan import RunPlan, plan_run
from openneq.study.kinds.auto import AutoTable
from openneq.workflows.adaptive import check_adaptable
from openneq.workflows.auto.converge import AutoJob
from openneq.workflows.binding.run import BindingRun
from openneq.workflows.loading import LoadedStudy
from openneq.workflows.series import parts_of

_KEYWORDS = (*(field.name for field in fields(RunOptions)), *AutoTable.SAMPLING_KEYS)


class PlannedPart(NamedTuple):
    study: LoadedStudy
    folder: Path
    keywords: dict[str, Any]
    plan: RunPlan | AutoJob
    findings: list[Finding]  # what one speed meets says nothing of another


class ValidStudy(NamedTuple):
    keywords: dict[str, Any]  # of the run: those of the file, and then the caller's
    binding: BindingRun | None
    parts: list[PlannedPart]


def known_keywords(options: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's keywords for any study, in a form that can be gone through more than once."""
    for name in options:
        if name not in _KEYWORDS:
            raise InputError(f"A study takes no option {name!r}. {suggest(name, _KEYWORDS)}")
    if isinstance(options.get("starts"), Iterator):
        return {**options, "starts": list(options["starts"])}
    return dict(options)


def validate(study: LoadedStudy, output: Path, options: Mapping[str, Any]) -> ValidStudy:
    """Raises all that a run into a new folder would refuse before its dynamics. Writes nothing."""
    keywords = _keywords(study, options)
    binding = BindingRun.of(study, keywords)
    share = 1.0 if binding is None else binding.share_of_the_pulls
    parts = parts_of(study, output)
    planned = [_planned(part, folder, keywords, share) for folder, part in parts.items()]
    return ValidStudy(keywords, binding, planned)


def _keywords(study: LoadedStudy, options: Mapping[str, Any]) -> dict[str, Any]:
    provenance = {"study_text": study.text, "study_folder": str(study.path.parent.resolve())}
    metadata = users_entries(options.get("metadata"), reserved=provenance) | provenance
    keywords = {**study.options, **options, "metadata": metadata}
    for name in AutoTable.SAMPLING_KEYS:
        if name not in study.tables.protocol.SAMPLING_KEYS and keywords.pop(name, None) is not None:
            raise InputError(f'{name} goes only with a study of kind = "auto".')
    return keywords


def _planned(
    study: LoadedStudy, folder: Path, keywords: dict[str, Any], share: float
) -> PlannedPart:
    keywords = keywords | {"metadata": keywords["metadata"] | {"study_text": study.text}}
    with collecting_for_run() as shared, collecting() as own:
        own += shared
        return PlannedPart(study, folder, keywords, _plan(study, folder, keywords, share), own)


def _plan(
    study: LoadedStudy, folder: Path, keywords: dict[str, Any], share: float
) -> RunPlan | AutoJob:
    """A run that steers itself gets this share of its budget."""
    table, protocol = study.tables.protocol, study.protocol
    system, structure = study.molecule.system, study.molecule.structure
    if table.kind == "auto":
        return AutoJob.of(system, structure, protocol, folder, keywords, share)
    options = RunOptions(**keywords)
    if table.kind == "multistep" and table.adaptive:
        check_adaptable(protocol, table.pilot, table.max_steps, options.shard)
    return plan_run(system, structure, protocol, folder, options)
