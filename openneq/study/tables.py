"""The tables and keys of a study file. docs/study-file.md describes them."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)
from pydantic.fields import FieldInfo

CURRENT = "current"  # stands for the value of a CV in the coordinates
ONE_STRUCTURE = (
    "The key coordinates takes one structure. To pull from models or frames of your own, name them "
    "as system.starts"
)


def _as_text(value: Any) -> Any:
    """A bare number becomes text, and so is refused later wherever it needs a unit."""
    return str(value) if type(value) in (int, float) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_word(value: Any) -> Any:
    return "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value


def _kind_as_word(table: Any) -> Any:
    """A union picks its member by `kind` before any validator of that member runs."""
    has_kind = isinstance(table, dict) and "kind" in table
    return table | {"kind": _as_word(table["kind"])} if has_kind else table


def _beside_study(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str):
        raise ValueError("must be a file name in quotes")
    return (info.context or {})["folder"] / Path(value).expanduser()


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"no such file: {path}")
    return path


def _one_structure(value: object, info: ValidationInfo) -> object:
    is_pattern = isinstance(value, str) and set(value) & set("*?[")
    if isinstance(value, list) or (is_pattern and not _beside_study(value, info).is_file()):
        raise ValueError(f"give one file, not a list or a pattern. {ONE_STRUCTURE}")
    return value


def _frames(value: int | str) -> int | str:
    if value != "every-step" and (isinstance(value, str) or value < 2):
        raise ValueError(f'must be 2 or more, or "every-step", not {value!r}')
    return value


Quantity = Annotated[str, BeforeValidator(_as_text)]
Quantities = Annotated[list[Quantity], BeforeValidator(_as_list), Field(min_length=1)]
Folder = Annotated[Path, BeforeValidator(_beside_study)]
File = Annotated[Folder, AfterValidator(_existing)]
Coordinates = Annotated[File, BeforeValidator(_one_structure)]
Count = Annotated[int, Field(ge=1)]
Frames = Annotated[int | str, BeforeValidator(_as_word), AfterValidator(_frames)]
Selection = Any  # an MDTraj selection, an atom index or a list of them; checked with the topology
Selections = Annotated[list[Selection], BeforeValidator(_as_list)]
Axis = Any  # a letter, "auto", "current", three numbers or two selections; checked where used
WORD, LISTED = BeforeValidator(_as_word), BeforeValidator(_as_list)
BY_KIND, KIND_AS_WORD = Field(discriminator="kind"), BeforeValidator(_kind_as_word)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class SystemTable(Table):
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
            if self.source not in owners[key]:
                raise ValueError(f"the key {key} goes only with {' or '.join(owners[key])}")
        return self


class DynamicsTable(Table):
    temperature: Quantity
    timestep: Quantity = "2 fs"
    friction: Quantity = "1/ps"
    integrator: Annotated[Literal["langevin", "brownian"], WORD] = "langevin"
    pressure: Quantity | None = None
    barostat: Annotated[Literal["isotropic", "membrane"] | None, WORD] = None


class GroupsTable(Table):
    """A CV that needs nothing but its groups."""

    kind: Literal["distance", "angle", "dihedral", "radius-of-gyration"]
    groups: Selections


class ProjectionTable(Table):
    kind: Literal["projection"]
    groups: Selections
    axis: Axis
    origin: Quantities | None = None


class RMSDTable(Table):
    kind: Literal["rmsd"]
    groups: Selections
    reference: File | None = None


class CustomTable(Table):
    kind: Literal["custom"]
    force: File
    period: Quantity | None = None
    name: str | None = None


CVTable = Annotated[GroupsTable | ProjectionTable | RMSDTable | CustomTable, BY_KIND, KIND_AS_WORD]


class FixedTable(Table):
    kind: Literal["fixed"]
    atoms: Selection


class PositionsTable(Table):
    kind: Literal["positions"]
    atoms: Selection
    spring_constant: Quantity


class AxialTable(Table):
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


class HarmonicTable(Table):
    kind: Literal["harmonic"]
    cv: CVTable
    center: Quantity = CURRENT
    spring_constant: Quantity


class FlatBottomTable(Table):
    kind: Literal["flat-bottom"]
    cv: CVTable
    lower: Quantity | None = None
    upper: Quantity | None = None
    spring_constant: Quantity


_OnAtoms = FixedTable | PositionsTable | SidewaysTable | FunnelTable
RestraintTable = Annotated[_OnAtoms | HarmonicTable | FlatBottomTable, BY_KIND, KIND_AS_WORD]


class TrapTable(Table):
    """What every kind of protocol has."""

    spring_constant: Quantities
    stride: Count | None = None
    frames: Frames | None = None


class StraightTable(TrapTable):
    """What the kinds have that pull along a straight line."""

    start: Quantities
    end: Quantities
    duration: Quantity | None = None
    speed: Quantities | None = None

    @model_validator(mode="after")
    def _is_timed(self) -> Self:
        if (self.duration is None) == (self.speed is None):
            raise ValueError("give either duration or speed")
        return self


class PullTable(StraightTable):
    kind: Literal["bidirectional", "forward", "reverse", "there-and-back"]
    smooth: bool = False


class MirrorTable(StraightTable):
    kind: Literal["mirror"]


class MultistepTable(StraightTable):
    kind: Literal["multistep"]
    steps: Count | list[Quantities]
    hold: Quantity
    reverse: bool = False
    adaptive: bool = False
    pilot: Count = 20
    max_steps: Count | None = None

    @model_validator(mode="after")
    def _has_pilots_only_if_adaptive(self) -> Self:
        if not self.adaptive and self.model_fields_set & {"pilot", "max_steps"}:
            raise ValueError("pilot and max_steps go only with adaptive = true")
        return self


class UmbrellaTable(TrapTable):
    kind: Literal["umbrella"]
    start: Quantities
    end: Quantities
    windows: Count | list[Quantities]
    duration: Quantity
    hold: Quantity
    exchange: bool = False


class PiecewiseTable(TrapTable):
    kind: Literal["piecewise"]
    times: Quantities
    centers: Annotated[list[Quantities], Field(min_length=1)]
    spring_scale: list[float] | None = None
    smooth: bool = False
    reverse: bool = False


class ConstantForceTable(Table):
    kind: Literal["constant-force"]
    force: Quantities
    start: Quantity = CURRENT
    end: Quantity
    duration: Quantities
    spring_constant: Quantity | None = None
    stride: Count | None = None
    frames: Frames | None = None

    @model_validator(mode="after")
    def _has_a_duration_for_each(self) -> Self:
        if len(self.duration) not in (1, len(self.force)):
            raise ValueError("give one duration, or one for each force")
        return self


class AutoTable(Table):
    kind: Literal["auto"]
    start: Quantities
    end: Quantities


SetByHand = PullTable | MirrorTable | MultistepTable | UmbrellaTable | PiecewiseTable
ProtocolTable = Annotated[AutoTable | SetByHand | ConstantForceTable, BY_KIND, KIND_AS_WORD]


class SamplingTable(Table):
    AUTO_KEYS: ClassVar = ("target_error", "budget", "time_limit")

    trajectories: Count | None = None
    target_error: Quantity | None = None
    budget: Quantity | None = None
    time_limit: Quantity | None = None
    equilibration: Quantity = "100 ps"
    spacing: Quantity = "5 ps"
    minimize: bool = True
    seed: Annotated[int, Field(ge=0)] | None = None


class OutputTable(Table):
    saved_frames: Annotated[int, Field(ge=0)] = 0
    saved_atoms: Selection = None


class PrepareTable(Table):
    WATER_KEYS: ClassVar = ("padding", "salt", "cation", "membrane", "relaxation")

    ph: Annotated[float, Field(ge=0, le=14)] = 7.0
    water: bool = True
    padding: Quantity = "1 nm"
    salt: Quantity = "0.15 M"
    cation: Literal["Na+", "K+"] = "Na+"
    membrane: Literal["DLPC", "DLPE", "DMPC", "DOPC", "DPPC", "POPC", "POPE"] | None = None
    relaxation: Quantity = "50 ps"

    @property
    def relaxation_time(self) -> str:
        """Water alone needs less than a membrane."""
        is_default = self.membrane is None and "relaxation" not in self.model_fields_set
        return "20 ps" if is_default else self.relaxation


class BindingTable(Table):
    bound: Annotated[Quantities, Field(max_length=2)] | None = None
    poses: Count = 1
    budget: Quantity | None = None


class Study(Table):
    system: SystemTable
    dynamics: DynamicsTable
    cv: Annotated[list[CVTable], LISTED, Field(min_length=1)]
    protocol: ProtocolTable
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
    def _samples_as_its_kind_does(self) -> Self:
        kind, given = self.protocol.kind, self.sampling.model_fields_set
        own, others = ["trajectories"], list(SamplingTable.AUTO_KEYS)
        if kind == "auto":
            own, others = others, own
        if own[0] not in given:
            raise ValueError(f'the key sampling.{own[0]} is missing; kind = "{kind}" needs it')
        if stray := given.intersection(others):
            raise ValueError(f'sampling.{min(stray)} does not go with kind = "{kind}"; remove it')
        if kind == "auto" and len(self.cv) > 1:
            raise ValueError('kind = "auto" takes one CV. The others can go under [record]')
        return self

    @model_validator(mode="after")
    def _has_forces_only_where_they_serve(self) -> Self:
        is_clamp = self.protocol.kind == "constant-force"
        if is_clamp and len(self.cv) > 1:
            raise ValueError('kind = "constant-force" takes one CV')
        is_series = len(getattr(self.protocol, "speed", None) or ()) > 1
        if self.binding is not None and (is_clamp or is_series):
            raise ValueError("[binding] needs one speed, and no constant force")
        if is_series and (self.protocol.kind == "multistep" or len(self.cv) > 1):
            raise ValueError("a list of speeds goes only with continuous pulls of one CV")
        return self


def keys_of(table: str) -> dict[str, FieldInfo]:
    """Every key that a table of the study may have, whatever its kind."""

    def fields(annotation: object) -> dict[str, FieldInfo]:
        if isinstance(annotation, type) and issubclass(annotation, Table):
            return annotation.model_fields
        return {key: field for part in get_args(annotation) for key, field in fields(part).items()}

    return fields(Study.model_fields[table].annotation)
