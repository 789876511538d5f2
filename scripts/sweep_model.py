"""The choices of the sweep, and the small system on which each has an exact answer.

A stiff host of four atoms has a Gaussian site at its tip, atom 0. The ligand is atom 4. The host is
turned so that its tip lies along the axis of the pull, and so one integral over the ligand's place
in the frame of the host gives every free energy.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import openmm
from scipy.spatial.transform import Rotation
from scipy.special import logsumexp

KT, STANDARD_VOLUME = 0.00831446261815324 * 300, 1.66053907
# In a shallower site, ΔG° would depend on where the bound state is taken to end.
DEPTH, WIDTH, TIP = 28.0, 0.12, 0.25
HOST = np.array([[0, 0, 3], [8**0.5, 0, -1], [-(2**0.5), 6**0.5, -1], [-(2**0.5), -(6**0.5), -1]])
HOST *= TIP / 3
TETHER = 0.3, 100  # the centre and the spring constant of the harmonic restraint
BEND = 40  # kJ/mol/rad², of the angle within the dihedral
RMSD_LENGTH = 0.01  # between the site and the ligand in the reference of the RMSD
_LINE = np.arange(-1.11, 1.11, 0.022)  # the ligand's places, from the site, lie on no axis
PLACES = np.stack(np.meshgrid(_LINE + 0.003, _LINE + 0.007, _LINE), axis=-1).reshape(-1, 3)
BOXES = {
    "cube": 3.2 * np.eye(3),
    "octahedron": 1.3 * np.array([[3, 0, 0], [-1, 8**0.5, 0], [-1, -(2**0.5), 6**0.5]]),
    "dodecahedron": 4.4 * np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0.5**0.5]]),
}
AXES = {"along z": [0, 0, 1], "along x": [1, 0, 0], "diagonal": [1, 1, 0]}
PROJECTIONS = (*AXES, "turning axis", "laboratory")
ANGULAR = ("angle", "dihedral")
CHOICES = {
    "cv": ("distance", *PROJECTIONS, *ANGULAR, "rmsd", "gyration", "custom"),
    "box": ("none", *BOXES),
    "restraint": ("none", "sideways", "funnel", "harmonic"),
    "host": ("free", "positions", "fixed"),
    "barostat": (False, True),
    "integrator": ("langevin", "brownian", "Andersen", "MTS", "BAOAB", "GHMC", "drift first"),
    "protocol": (
        *("bidirectional", "forward", "there-and-back", "mirror", "piecewise", "multistep"),
        *("adaptive", "umbrella", "exchange", "auto"),
    ),
    "starts": ("one", "both ends", "snapshots"),
    "binding": (False, True),
    "resume": (False, True),
    "way": ("study", "run_ensemble", "WorkReporter"),
}


def _angle(places):
    """Between the ligand, the site and atom 1."""
    arm = HOST[1] - HOST[0]
    return np.arccos(places @ arm / np.linalg.norm(places, axis=1) / np.linalg.norm(arm))


@dataclass(frozen=True)
class Case:
    cv: str
    box: str
    restraint: str
    host: str
    barostat: bool
    integrator: str
    protocol: str
    starts: str
    binding: bool
    resume: bool
    way: str

    def __str__(self):
        return ", ".join(
            name if v is True else f"{name}={v}" for name, v in vars(self).items() if v
        )

    @property
    def is_projection(self):
        return self.cv in PROJECTIONS

    @property
    def axis(self):
        return np.divide(axis := AXES.get(self.cv, [0, 0, 1]), np.linalg.norm(axis))

    @property
    def center(self):
        """Of the host. It lies near a corner, so that the pull leads out of the periodic cell."""
        return np.array([2.9, 2.8, 2.7])

    @property
    def unit(self):
        return "rad" if self.cv in ANGULAR else "nm"

    @property
    def spring(self):
        return {"angle": 200, "dihedral": 200, "rmsd": 8000, "gyration": 8000}.get(self.cv, 2000)

    @property
    def ends(self):
        if self.cv in ANGULAR:
            return (1.0, 2.2) if self.cv == "angle" else (2.4, 4.0)
        if not self.is_projection:
            low, high = (0.02, 0.9) if self.binding else (0.15, 0.5)
            return (low / 2, high / 2) if self.cv in ("rmsd", "gyration") else (low, high)
        low, high = (-0.3, 0.85) if self.binding else (0.0, 0.4)
        if self.protocol == "mirror":
            low, high = -0.4, 0.4
        if self.restraint in ("none", "harmonic"):  # once out, it would seldom find the site again
            low, high = 0.45, 0.85
        return low + TIP, high + TIP

    @property
    def wall(self):
        """The spring constant and radius of the cylinder, and the length and slope of a cone."""
        spring, radius = (1000, 0.05) if self.is_projection else (200, 0.35)
        return spring, radius, 0.6, np.tan(0.3) * (self.restraint == "funnel")

    def positions(self, cv=None):
        """With the ligand roughly at this value of the CV, by default its start."""
        places = PLACES[::37]
        cost = self._energy(places) + self._trap(places, cv or self.ends[0], self.spring)
        turn = Rotation.align_vectors([self.axis], [[0, 0, 1]])[0]
        return self.center + turn.apply(np.vstack([HOST, HOST[0] + places[cost.argmin()]]))

    def system(self):
        system, bonds = openmm.System(), openmm.HarmonicBondForce()
        site = openmm.CustomCentroidBondForce(2, f"-{DEPTH}*exp(-distance(g1,g2)^2/{2 * WIDTH**2})")
        site.addBond([site.addGroup([atom], [1]) for atom in (0, 4)])
        for mass in 100, 100, 100, 100, 5:
            system.addParticle(mass)
        for a, b in combinations(range(4), 2):
            bonds.addBond(a, b, np.linalg.norm(HOST[a] - HOST[b]), 30_000)
        if self.cv in ANGULAR:  # a tether, and a slope along the angle in place of the site
            bonds.addBond(0, 4, 0.4, 1000)
            site.setEnergyFunction("0")
            atoms = [4, 0, 1, 2][: 3 + (self.cv == "dihedral")]
            names = ",".join(f"p{i + 1}" for i in range(len(atoms)))
            slope = openmm.CustomCompoundBondForce(len(atoms), f"4*cos({self.cv}({names}))")
            slope.addBond(atoms)
            system.addForce(slope)
        if self.cv == "dihedral":  # which has no value where three of its atoms lie in line
            system.addForce(bend := openmm.HarmonicAngleForce())
            bend.addAngle(4, 0, 1, np.pi / 2, BEND)
        if self.box != "none":
            system.setDefaultPeriodicBoxVectors(*BOXES[self.box])
            site.setUsesPeriodicBoundaryConditions(True)
        if self.barostat:  # in place of a solvent, which would shrink the box by 2 %
            volume = 0.94 * np.linalg.det(BOXES[self.box])
            system.addForce(openmm.CustomVolumeForce(f"20*(v-{volume})^2"))
        system.addForce(bonds)
        system.addForce(site)
        return system

    def delta_f(self, first, last, spring):
        energy = self._energy(PLACES)
        traps = (self._trap(PLACES, center, spring) for center in (first, last))
        before, after = (logsumexp(-(energy + trap) / KT) for trap in traps)
        return KT * (before - after)

    @staticmethod
    def delta_g(edge=0.35):
        r = np.linspace(0, edge, 2001)
        weight = 4 * np.pi * r**2 * np.exp(DEPTH * np.exp(-(r**2) / (2 * WIDTH**2)) / KT)
        return -KT * np.log(np.trapezoid(weight, r) / STANDARD_VOLUME)

    def _value(self, places):
        r, arm = np.linalg.norm(places, axis=1), HOST[1] - HOST[0]
        if self.is_projection:
            return places[:, 2] + TIP
        if self.cv == "angle":
            return _angle(places)
        if self.cv == "dihedral":
            normal = np.cross(arm, HOST[2] - HOST[1])
            sine = np.linalg.norm(arm) * (-places @ normal)
            return np.arctan2(sine, np.cross(-places, arm) @ normal)
        return {"gyration": r / 2, "rmsd": abs(r - RMSD_LENGTH) / 2}.get(self.cv, r)

    def _trap(self, places, center, spring):
        stretch = self._value(places) - center
        if self.cv == "dihedral":
            stretch = (stretch + np.pi) % (2 * np.pi) - np.pi
        return spring / 2 * stretch**2

    def _energy(self, places):
        r = np.linalg.norm(places, axis=1)
        energy = -DEPTH * np.exp(-(r**2) / (2 * WIDTH**2))
        if self.cv in ANGULAR:
            energy = 500 * (r - 0.4) ** 2 + 4 * np.cos(self._value(places))
        if self.cv == "dihedral":
            energy += BEND / 2 * (_angle(places) - np.pi / 2) ** 2
        if self.restraint == "harmonic":
            energy += TETHER[1] / 2 * (r - TETHER[0]) ** 2
        elif self.restraint != "none":
            spring, radius, length, slope = self.wall
            room = radius + slope * np.maximum(length - places[:, 2] - TIP, 0)
            energy += spring / 2 * np.maximum(np.hypot(*places[:, :2].T) - room, 0) ** 2
        return energy
