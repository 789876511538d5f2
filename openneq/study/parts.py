"""The [cv], [record] and [restraint] tables as CVs and restraints on a molecule."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import openmm

from openneq.errors import InputError
from openneq.protocols import cvs, restraints
from openneq.protocols.cvs.base import CV
from openneq.protocols.evaluation import CVEvaluator
from openneq.protocols.groups import Group, check_inside, fixed_atoms
from openneq.protocols.periodic import default_box, made_whole, molecules
from openneq.protocols.values import coordinate, in_nanometers
from openneq.study import tables
from openneq.study.exit_path import way_out
from openneq.study.files import deserialize, read_structure
from openneq.study.molecule import Molecule
from openneq.units import to_float

log = logging.getLogger("openneq")

_OF_GROUPS = {
    "distance": (cvs.Distance, [2]),
    "projection": (cvs.Projection, [1, 2]),
    "angle": (cvs.Angle, [3]),
    "dihedral": (cvs.Dihedral, [4]),
    "rmsd": (cvs.RMSD, [1]),
    "radius-of-gyration": (cvs.RadiusOfGyration, [1]),
}


def spring_unit(cv_unit: str | None) -> str:
    return f"kJ/mol/{cv_unit}^2" if cv_unit else "kJ/mol"


@contextmanager
def under(table: str) -> Iterator[None]:
    """Says in which table an error arose."""
    try:
        yield
    except InputError as error:
        names_key = str(error)[0].islower()
        raise InputError(f"{table}.{error}" if names_key else f"[{table}]: {error}") from None


@dataclass(frozen=True)
class Parts:
    study: tables.Study
    molecule: Molecule
    kelvin: float

    def cv(self, table: tables.CVTable, key: str) -> CV:
        if table.kind == "custom":
            force = deserialize(table.force, openmm.Force)
            with under(key):
                return cvs.Custom(force, period=table.period, name=table.name)
        kind, counts = _OF_GROUPS[table.kind]
        if len(table.groups) not in counts:
            wanted = " or ".join(map(str, counts))
            raise InputError(
                f"{key}.groups has {len(table.groups)}, but a {table.kind} takes {wanted}."
            )
        groups = [self.molecule.select(group, f"{key}.groups") for group in table.groups]
        axis: Any = table.kind == "projection" and self._axis(table.axis, groups, key)
        with under(key):
            if table.kind == "projection":
                return cvs.Projection(groups[0], axis, *groups[1:], origin=table.origin)
            if table.kind == "rmsd":
                return cvs.RMSD(groups[0], _reference(table.reference, self.molecule, groups[0]))
            return kind(*groups)

    def restraint(self, table: tables.RestraintTable, pulled: CV) -> restraints.Restraint:
        if table.kind == "harmonic" or table.kind == "flat-bottom":
            return self._on_a_cv(table)
        molecule = self.molecule
        groups = [atoms := molecule.select(table.atoms, "restraint.atoms")]
        if isinstance(table, tables.AxialTable) and table.reference is not None:
            groups.append(molecule.select(table.reference, "restraint.reference"))
        held = "; about ".join(map(molecule.describe, groups))
        log.info(f'The "{table.kind}" restraint holds: {held}.')
        line = self._line(table, groups, pulled) if isinstance(table, tables.AxialTable) else {}
        with under("restraint"):
            if table.kind == "fixed":
                return restraints.Fixed(atoms)
            k = self.spring(table.spring_constant, "nm")
            if table.kind == "positions":
                return restraints.Positions(atoms, molecule.structure.positions, k)
            line |= {"spring_constant": k, "radius": table.radius}
            if table.kind == "funnel":
                return restraints.Funnel(atoms, **line, length=table.length, angle=table.angle)
            return restraints.Sideways(atoms, **line)

    def settled(self, written: str, cv: CV) -> str:
        """As it is written, unless that is "current"."""
        if written.strip().lower() != tables.CURRENT:
            return written
        return f"{self._value(cv)} {cv.unit or ''}".strip()

    def _value(self, cv: CV) -> float:
        """In the starting coordinates."""
        system, structure = self.molecule.system, self.molecule.structure
        positions, box = in_nanometers(structure.positions, "The positions"), default_box(system)
        if len(positions) != (atoms := system.getNumParticles()):
            raise InputError(
                f"The coordinates have {len(positions)} atoms, but the system has {atoms}."
            )
        check_inside(system, cv._centered_groups())
        if system.usesPeriodicBoundaryConditions():
            box = (
                box
                if structure.box_vectors is None
                else in_nanometers(structure.box_vectors, "The box")
            )
            positions = made_whole(positions, box, molecules(system), cv._centered_groups())
        value = CVEvaluator(system, [cv]).read(positions, box)[0]
        return round(float(value), 6) + 0.0

    def spring(self, written: str, unit: str | None) -> float:
        return to_float(written, spring_unit(unit), "spring_constant", temperature=self.kelvin)

    def _on_a_cv(
        self, table: tables.HarmonicTable | tables.FlatBottomTable
    ) -> restraints.Restraint:
        cv = self.cv(table.cv, "restraint.cv")
        of = "; ".join(map(self.molecule.describe, cv.groups)) or "its own atoms"
        log.info(f'The "{table.kind}" restraint holds the {cv.name} of: {of}.')
        with under("restraint"):
            written = [table.center] if table.kind == "harmonic" else [table.lower, table.upper]
            bounds = [bound and self.settled(bound, cv) for bound in written]
            units = [coordinate(bound, "A bound")[1] for bound in bounds if bound]
            k = self.spring(table.spring_constant, cv.unit or next(iter(units), ""))
            if table.kind == "harmonic":
                return restraints.Harmonic(cv, str(bounds[0]), k)
            return restraints.FlatBottom(cv, spring_constant=k, lower=bounds[0], upper=bounds[1])

    def _line(
        self, table: tables.SidewaysTable | tables.FunnelTable, groups: list[Group], pulled: CV
    ) -> dict[str, Any]:
        """The axis, the reference and the origin. Where no axis is given, they are the CV's."""
        line: dict[str, Any] = {"reference": next(iter(groups[1:]), None), "origin": table.origin}
        if isinstance(pulled, cvs.Projection) and (table.axis is None or _is_auto(table.axis)):
            if table.reference is None and table.origin is None:
                line["reference"] = next(iter(pulled.groups[1:]), None)
                line["origin"] = pulled._origin if pulled._has_origin else None
            return line | {"axis": pulled.groups[2:] or pulled._axis}
        if table.axis is None:
            raise InputError(
                f'restraint: kind = "{table.kind}" needs the key axis, as the CV has none.'
            )
        return line | {"axis": self._axis(table.axis, groups, "restraint")}

    def _axis(self, given: Any, groups: list[Group], key: str) -> Any:
        if isinstance(given, str) and given.strip().lower() == tables.CURRENT:
            if len(groups) < 2:
                raise InputError(f'{key}.axis = "current" needs a reference group.')
            return [self._value(cvs.Projection(groups[0], axis, groups[1])) for axis in "xyz"]
        if _is_auto(given):
            if len(groups) < 2:
                raise InputError(f'{key}.axis = "auto" needs the ligand and the atoms of its site.')
            check_inside(self.molecule.system, groups)
            return way_out(self.molecule, groups[0], groups[1], self._is_held(groups[1]))
        if (
            isinstance(given, list)
            and len(given) == 2
            and not any(isinstance(x, float) for x in given)
        ):
            return [self.molecule.select(end, f"{key}.axis") for end in given]
        return given

    def _is_held(self, site: Group) -> bool:
        held = fixed_atoms(self.molecule.system)
        for each in self.study.restraint:
            if each.kind == "fixed" or each.kind == "positions":
                held |= set(self.molecule.select(each.atoms, "restraint.atoms"))
        check_inside(self.molecule.system, [tuple(held) or site])
        labels = molecules(self.molecule.system)
        return sum(label in set(labels[list(site)]) for label in labels[list(held)]) >= min(
            3, len(site)
        )


def _is_auto(axis: object) -> bool:
    return isinstance(axis, str) and axis.strip().lower() == "auto"


def _reference(path: Path | None, molecule: Molecule, group: Group) -> Any:
    """A file with some other number of atoms serves only if the group's keep their places in it."""
    structure = molecule.structure if path is None else read_structure(path)
    count, atoms = len(structure.positions), molecule.system.getNumParticles()

    def names(topology: Any) -> list[tuple[str, str]]:
        named = [(atom.residue.name, atom.name) for atom in topology.atoms()] if topology else []
        return [named[i] for i in group if i < len(named)]

    if count not in (atoms, len(group)):
        theirs = names(structure.topology)
        if not theirs or theirs != names(molecule.structure.topology):
            raise InputError(
                f"reference has {count} atoms, which are not those of the system ({atoms}) or of "
                f"the group ({len(group)})."
            )
    return structure.positions
