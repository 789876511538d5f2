"""The CVs, restraints and protocol of a study, on its molecule."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import openmm
from openmm import app

from openneq import cvs, restraints
from openneq.building.exit_path import way_out
from openneq.building.files import deserialize, read_structure
from openneq.building.molecule import Molecule
from openneq.cvs import CV
from openneq.english import listed
from openneq.errors import InputError
from openneq.protocols import Protocol
from openneq.protocols.evaluation import CVEvaluator
from openneq.protocols.groups import Group, check_inside, fixed_atoms
from openneq.protocols.periodic import default_box, made_whole, molecules
from openneq.protocols.values import coordinate, in_nanometers, spring_unit
from openneq.study import tables
from openneq.study.fields import is_auto, is_current, under
from openneq.study.kinds.base import StudyTerms
from openneq.units import to_float

log = logging.getLogger("openneq")

_OF_GROUPS = {  # the class of each kind of CV, and how many groups it takes
    "distance": (cvs.Distance, [2]),
    "projection": (cvs.Projection, [1, 2]),
    "angle": (cvs.Angle, [3]),
    "dihedral": (cvs.Dihedral, [4]),
    "rmsd": (cvs.RMSD, [1]),
    "radius-of-gyration": (cvs.RadiusOfGyration, [1]),
}


def make_protocol(study: tables.Study, molecule: Molecule, kelvin: float) -> Protocol:
    terms = make_terms(study, molecule, kelvin)
    with under("protocol"):
        return study.protocol.protocol(terms)


def make_terms(study: tables.Study, molecule: Molecule, kelvin: float) -> StudyTerms:
    builder = _TermBuilder(study, molecule, kelvin)
    pulled = [builder.cv(table, "cv") for table in study.cv]
    held = [builder.restraint(table, pulled[0]) for table in study.restraint]
    record = {name: builder.cv(table, f"record.{name}") for name, table in study.record.items()}
    return StudyTerms(pulled, held, record, kelvin, builder.current_value)


@dataclass(frozen=True)
class _TermBuilder:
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
            wanted = listed(map(str, counts), "or")
            raise InputError(
                f"{key}.groups has {len(table.groups)}, but a {table.kind} takes {wanted}."
            )
        groups = [self.molecule.select(group, f"{key}.groups") for group in table.groups]
        if table.kind == "projection":
            axis = self._axis(table.axis, groups, key)
            with under(key):
                return cvs.Projection(groups[0], axis, *groups[1:], origin=table.origin)
        with under(key):
            if table.kind == "rmsd":
                return cvs.RMSD(groups[0], self._reference(table.reference, groups[0]))
            return kind(*groups)

    def restraint(self, table: tables.RestraintTable, pulled: CV) -> restraints.Restraint:
        if table.kind == "harmonic" or table.kind == "flat-bottom":
            return self._on_a_cv(table)
        atoms = self.molecule.select(table.atoms, "restraint.atoms")
        if table.kind == "sideways" or table.kind == "funnel":
            return self._about_an_axis(table, atoms, pulled)
        log.info(f'The "{table.kind}" restraint holds: {self.molecule.describe(atoms)}.')
        with under("restraint"):
            if table.kind == "fixed":
                return restraints.Fixed(atoms)
            spring = self._spring(table.spring_constant, "nm")
            return restraints.Positions(atoms, self.molecule.structure.positions, spring)

    def current_value(self, cv: CV) -> float:
        """In the starting coordinates."""
        system, structure = self.molecule.system, self.molecule.structure
        positions = in_nanometers(structure.positions, "The positions")
        atoms = system.getNumParticles()
        if len(positions) != atoms:
            raise InputError(
                f"The coordinates have {len(positions)} atoms, but the system has {atoms}."
            )
        check_inside(system, cv._centered_groups())
        box = default_box(system)
        if system.usesPeriodicBoundaryConditions():
            if structure.box_vectors is not None:
                box = in_nanometers(structure.box_vectors, "The box")
            positions = made_whole(positions, box, molecules(system), cv._centered_groups())
        value = CVEvaluator(system, [cv]).read(positions, box)[0]
        return round(float(value), 6) + 0.0

    def _spring(self, written: str, unit: str | None) -> float:
        return to_float(written, spring_unit(unit), "spring_constant", temperature=self.kelvin)

    def _on_a_cv(
        self, table: tables.HarmonicTable | tables.FlatBottomTable
    ) -> restraints.Restraint:
        cv = self.cv(table.cv, "restraint.cv")
        atoms = "; ".join(map(self.molecule.describe, cv.groups)) or "its own atoms"
        log.info(f'The "{table.kind}" restraint holds the {cv.name} of: {atoms}.')
        with under("restraint"):
            written = [table.center] if table.kind == "harmonic" else [table.lower, table.upper]
            bounds = [
                f"{self.current_value(cv)} {cv.unit or ''}".strip() if is_current(each) else each
                for each in written
            ]
            units = [coordinate(bound, "A bound")[1] for bound in bounds if bound]
            spring = self._spring(table.spring_constant, cv.unit or next(iter(units), ""))
            if table.kind == "harmonic":
                return restraints.Harmonic(cv, str(bounds[0]), spring)
            lower, upper = bounds
            return restraints.FlatBottom(cv, spring_constant=spring, lower=lower, upper=upper)

    def _about_an_axis(
        self, table: tables.SidewaysTable | tables.FunnelTable, atoms: Group, pulled: CV
    ) -> restraints.Restraint:
        groups = [atoms]
        if table.reference is not None:
            groups.append(self.molecule.select(table.reference, "restraint.reference"))
        held = "; about ".join(map(self.molecule.describe, groups))
        log.info(f'The "{table.kind}" restraint holds: {held}.')
        shape: dict[str, Any] = self._line(table, groups, pulled) | {"radius": table.radius}
        with under("restraint"):
            shape["spring_constant"] = self._spring(table.spring_constant, "nm")
            if table.kind == "funnel":
                return restraints.Funnel(atoms, **shape, length=table.length, angle=table.angle)
            return restraints.Sideways(atoms, **shape)

    def _line(
        self, table: tables.SidewaysTable | tables.FunnelTable, groups: list[Group], pulled: CV
    ) -> dict[str, Any]:
        """The axis, the reference and the origin. Where no axis is given, they are the CV's."""
        line: dict[str, Any] = {"reference": next(iter(groups[1:]), None), "origin": table.origin}
        if isinstance(pulled, cvs.Projection) and (table.axis is None or is_auto(table.axis)):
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
        if is_current(given):
            if len(groups) < 2:
                raise InputError(f'{key}.axis = "current" needs a reference group.')
            components = [cvs.Projection(groups[0], axis, groups[1]) for axis in "xyz"]
            return [self.current_value(component) for component in components]
        if is_auto(given):
            if len(groups) < 2:
                raise InputError(f'{key}.axis = "auto" needs the ligand and the atoms of its site.')
            check_inside(self.molecule.system, groups)
            return way_out(self.molecule, groups[0], groups[1], self._is_held(groups[1]))
        is_pair = isinstance(given, list) and len(given) == 2
        if is_pair and not any(isinstance(end, float) for end in given):
            return [self.molecule.select(end, f"{key}.axis") for end in given]
        return given

    def _is_held(self, site: Group) -> bool:
        """Whether enough atoms of the site's molecules are held to keep them from turning."""
        system = self.molecule.system
        held = fixed_atoms(system)
        for table in self.study.restraint:
            if table.kind == "fixed" or table.kind == "positions":
                held |= set(self.molecule.select(table.atoms, "restraint.atoms"))
        check_inside(system, [tuple(held) or site])
        molecule_of = molecules(system)
        hosts = set(molecule_of[list(site)])
        return sum(molecule_of[atom] in hosts for atom in held) >= min(3, len(site))

    def _reference(self, path: Path | None, group: Group) -> Any:
        """A file of other atoms serves only if those of the group keep their places in it."""
        own = self.molecule.structure
        structure = own if path is None else read_structure(path)
        count, atoms = len(structure.positions), self.molecule.system.getNumParticles()
        if count not in (atoms, len(group)):
            names = _names(structure.topology, group)
            if not names or names != _names(own.topology, group):
                raise InputError(
                    f"reference has {count} atoms, which are not those of the system ({atoms}) or "
                    f"of the group ({len(group)})."
                )
        return structure.positions


def _names(topology: app.Topology | None, group: Group) -> list[tuple[str, str]]:
    atoms = [] if topology is None else list(topology.atoms())
    return [(atoms[i].residue.name, atoms[i].name) for i in group if i < len(atoms)]
