"""The tables and keys of a study file. docs/study-file.md describes them."""

from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import Field, model_validator
from pydantic.fields import FieldInfo

from openneq.protocols.values import positive
from openneq.simulation.options import RunOptions
from openneq.study.fields import (
    BY_KIND,
    CURRENT,
    KIND_AS_WORD,
    LISTED,
    WORD,
    Axis,
    Coordinates,
    Count,
    File,
    Folder,
    Quantities,
    Quantity,
    Selection,
    Selections,
    StudyTable,
)
from openneq.study.kinds import AnyKind


class SystemTable(StudyTable):
    SOURCES: ClassVar = ("xml", "amber", "charmm", "gromacs", "forcefield")
    FORCE_KEYS: ClassVar = (
        *("nonbonded", "cutoff", "switch"),
        *("constraints", "hydrogen_mass", "implicit_solvent"),
    )

    builtin: Annotated[str, WORD] | None = None
    xml: File | None = None
    amber: File | None = None
    charmm: File | None = None
    parameters: Annotated[list[File], LISTED] = []
    gromacs: File | None = None
    include: Folder | None = None
    forcefield: Annotated[list[str] | None, LISTED] = None
    coordinates: Coordinates | None = None
    reverse_coordinates: Coordinates | None = None
    starts: Annotated[list[File], LISTED] = []
    starts_every: Count = 1
    topology: File | None = None
    nonbonded: Annotated[Literal["pme", "cutoff", "no-cutoff"] | None, WORD] = None
    cutoff: Quantity | None = None
    switch: Quantity | None = None
    constraints: Annotated[Literal["none", "h-bonds", "all-bonds"], WORD] = "h-bonds"
    hydrogen_mass: Quantity | None = None
    implicit_solvent: Annotated[Literal["hct", "obc1", "obc2", "gbn", "gbn2"] | None, WORD] = None

    @property
    def source(self) -> str | None:
        """The key that names the user's files."""
        return next((key for key in self.SOURCES if getattr(self, key) is not None), None)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        given = self.model_fields_set
        sources = [key for key in self.SOURCES if key in given]
        if len(sources) > 1 or not (sources or self.builtin):
            raise ValueError(f"give exactly one of {', '.join(self.SOURCES)} and builtin")
        if sources and self.coordinates is None:
            raise ValueError(f"{sources[0]} needs the key coordinates")
        if "starts_every" in given and not self.starts:
            raise ValueError("starts_every goes only with starts")
        if self.charmm and not self.parameters:
            raise ValueError("charmm needs the key parameters, a list of its parameter files")
        owners = dict.fromkeys(self.FORCE_KEYS, self.SOURCES[1:]) | {
            "parameters": ("charmm",),
            "include": ("gromacs",),
            "topology": ("xml", "forcefield"),
            "implicit_solvent": ("amber", "charmm"),
        }
        for key in sorted(given & set(owners)):
            suits_builtin = key == "hydrogen_mass" and not sources
            if self.source not in owners[key] and not suits_builtin:
                raise ValueError(f"the key {key} goes only with {' or '.join(owners[key])}")
        return self


class DynamicsTable(StudyTable):
    temperature: Quantity
    timestep: Quantity = str(RunOptions.timestep)
    friction: Quantity = str(RunOptions.friction)
    integrator: Annotated[str, WORD] = RunOptions.integrator
    pressure: Quantity | None = None
    barostat: Annotated[Literal["isotropic", "membrane"] | None, WORD] = None

    @property
    def kelvin(self) -> float:
        return positive(self.temperature, "K", "dynamics.temperature")


class GroupsTable(StudyTable):
    """A CV that needs nothing but its groups."""

    kind: Literal["distance", "angle", "dihedral", "radius-of-gyration"]
    groups: Selections


class ProjectionTable(StudyTable):
    kind: Literal["projection"]
    groups: Selections
    axis: Axis
    origin: Quantities | None = None


class RMSDTable(StudyTable):
    kind: Literal["rmsd"]
    groups: Selections
    reference: File | None = None


class CustomTable(StudyTable):
    kind: Literal["custom"]
    force: File
    period: Quantity | None = None
    name: str | None = None


CVTable = Annotated[GroupsTable | ProjectionTable | RMSDTable | CustomTable, BY_KIND, KIND_AS_WORD]


class FixedTable(StudyTable):
    kind: Literal["fixed"]
    atoms: Selection


class PositionsTable(StudyTable):
    kind: Literal["positions"]
    atoms: Selection
    spring_constant: Quantity


class AxialTable(StudyTable):
    atoms: Selection
    axis: Axis = None
    spring_constant: Quantity
    reference: Selection = None
    origin: Quantities | None = None


class SidewaysTable(AxialTable):
    kind: Literal["sideways"]
    radius: Quantity = "0 nm"


class FunnelTable(AxialTable):
    kind: Literal["funnel"]
    radius: Quantity
    length: Quantity
    angle: Quantity


class HarmonicTable(StudyTable):
    kind: Literal["harmonic"]
    cv: CVTable
    center: Quantity = CURRENT
    spring_constant: Quantity


class FlatBottomTable(StudyTable):
    kind: Literal["flat-bottom"]
    cv: CVTable
    lower: Quantity | None = None
    upper: Quantity | None = None
    spring_constant: Quantity


_OnAtoms = FixedTable | PositionsTable | SidewaysTable | FunnelTable
RestraintTable = Annotated[_OnAtoms | HarmonicTable | FlatBottomTable, BY_KIND, KIND_AS_WORD]


class SamplingTable(StudyTable):
    # How much to sample. Each kind of protocol takes some of these.
    AMOUNT_KEYS: ClassVar = ("trajectories", "target_error", "budget", "time_limit")

    trajectories: Count | None = None
    target_error: Quantity | None = None
    budget: Quantity | None = None
    time_limit: Quantity | None = None
    equilibration: Quantity = str(RunOptions.equilibration)
    spacing: Quantity = str(RunOptions.spacing)
    minimize: bool = RunOptions.minimize
    seed: Annotated[int, Field(ge=0)] | None = None


class OutputTable(StudyTable):
    saved_frames: Annotated[int, Field(ge=0)] = RunOptions.saved_frames
    saved_atoms: Selection = None


class PrepareTable(StudyTable):
    WATER_KEYS: ClassVar = ("padding", "salt", "cation", "membrane", "relaxation")

    ph: Annotated[float, Field(ge=0, le=14)] = 7.0
    water: bool = True
    padding: Quantity = "1 nm"
    salt: Quantity = "0.15 M"
    cation: Literal["Na+", "K+"] = "Na+"
    membrane: Literal["DLPC", "DLPE", "DMPC", "DOPC", "DPPC", "POPC", "POPE"] | None = None
    relaxation: Quantity = "50 ps"


class BindingTable(StudyTable):
    bound: Annotated[Quantities, Field(max_length=2)] | None = None
    poses: Count = 1
    budget: Quantity | None = None


class Study(StudyTable):
    system: SystemTable
    dynamics: DynamicsTable
    cv: Annotated[list[CVTable], LISTED, Field(min_length=1)]
    protocol: AnyKind
    sampling: SamplingTable
    restraint: Annotated[list[RestraintTable], LISTED] = []
    record: dict[str, CVTable] = {}
    output: OutputTable = OutputTable()
    prepare: PrepareTable | None = None
    binding: BindingTable | None = None

    @model_validator(mode="after")
    def _prepares_only_for_a_force_field(self) -> Self:
        system = self.system
        others = system.builtin or system.topology or system.reverse_coordinates or system.starts
        if self.prepare is not None and (system.forcefield is None or others):
            raise ValueError("[prepare] goes only with system.forcefield and one PDB or mmCIF file")
        return self

    @model_validator(mode="after")
    def _suits_its_protocol(self) -> Self:
        kind, own = self.protocol.kind, self.protocol.SAMPLING_KEYS
        given = self.sampling.model_fields_set.intersection(SamplingTable.AMOUNT_KEYS)
        if own[0] not in given:
            raise ValueError(f'the key sampling.{own[0]} is missing; kind = "{kind}" needs it')
        stray = given.difference(own)
        if stray:
            raise ValueError(f'sampling.{min(stray)} does not go with kind = "{kind}"; remove it')
        self.protocol.check_study(len(self.cv), has_binding=self.binding is not None)
        return self


def keys_of(table: str) -> dict[str, FieldInfo]:
    """Every key that a table of the study may have, whatever its kind."""

    def fields(annotation: object) -> dict[str, FieldInfo]:
        if isinstance(annotation, type) and issubclass(annotation, StudyTable):
            return annotation.model_fields
        return {key: field for part in get_args(annotation) for key, field in fields(part).items()}

    return fields(Study.model_fields[table].annotation)
