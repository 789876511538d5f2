"""Model ligands and hosts as study files, with exact binding free energies. kT is 1 kJ/mol."""

from pathlib import Path

import numpy as np
import openmm
import tomlkit
from scipy.special import logsumexp

STANDARD_VOLUME = 1.66053907
DYNAMICS = {"temperature": "120.272355 K", "timestep": "10 fs", "friction": "5/ps"}
WIDTH = 0.2  # nm, of every well


def well(depth, distance):
    return -depth * np.exp(-(distance**2) / (2 * WIDTH**2))


def formula(depth, squared):
    return f"-{depth}*exp(-({squared})/{2 * WIDTH**2})"


def radial_integral(depth, edge=0.5):
    """ΔG° of a particle in a round well."""
    r = edge * (np.arange(2000) + 0.5) / 2000
    return -logsumexp(-well(depth, r), b=4 * np.pi * r**2 * edge / 2000 / STANDARD_VOLUME)


def particle(depth=10, host=False):
    """In a well that is fixed in the laboratory, or about a second particle."""
    system = openmm.System()
    system.addParticle(10)
    if host:
        force = openmm.CustomBondForce(formula(depth, "r^2"))
        force.addBond(0, system.addParticle(30))
    else:
        force = openmm.CustomExternalForce(formula(depth, "x^2+y^2+z^2"))
        force.addParticle(0)
    system.addForce(force)
    return system, np.array([[0.01, 0.02, 0.03], [0, 0, 0]])[: 1 + host]


def dumbbell(depth=8, turning=2):
    """A rigid guest, atoms 0 and 1, whose atom 0 binds beside a freely tumbling triangle, 2 to 4.

    The site lies 0.25 nm beyond atom 2, seen from the middle of 3 and 4. Atom 1 is drawn to it
    more weakly.
    """
    system = openmm.System()
    for mass in (10, 10, 30, 30, 30):
        system.addParticle(mass)
    positions = np.array([[0, 0, 0.65], [0.15, 0, 0.65], [0, 0, 0.4], [0.2, 0, 0], [-0.2, 0, 0]])
    for a, b in ((0, 1), (2, 3), (2, 4), (3, 4)):
        system.addConstraint(a, b, np.linalg.norm(positions[a] - positions[b]))
    squared = "+".join(f"({x}1-1.625*{x}2+0.3125*({x}3+{x}4))^2" for x in "xyz")
    for atom, own in ((0, depth), (1, turning)):
        force = openmm.CustomCentroidBondForce(4, formula(own, squared))
        force.addBond([force.addGroup([member]) for member in (atom, 2, 3, 4)])
        system.addForce(force)
    return system, positions


def dumbbell_integral(depth=8, turning=2, edge=0.5):
    """Over the place of atom 0 and the turn of the guest."""
    r, cosine = edge * (np.arange(500)[:, None] + 0.5) / 500, (np.arange(200) + 0.5) / 100 - 1
    energy = well(depth, r) + well(turning, np.sqrt(r**2 + 0.15**2 + 0.3 * r * cosine))
    return -logsumexp(-energy, b=4 * np.pi * r**2 * edge / 500 / 200 / STANDARD_VOLUME + 0 * energy)


def write_study(folder, model, **tables):
    """A study in `folder` of a system and its positions."""
    (system, positions), folder = model, Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), platform)
    context.setPositions(positions)
    (folder / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
    (folder / "state.xml").write_text(
        openmm.XmlSerializer.serialize(context.getState(positions=True))
    )
    files = {"xml": "system.xml", "coordinates": "state.xml"}
    study = {"system": files, "dynamics": DYNAMICS, "binding": {}} | tables
    (path := folder / "study.toml").write_text(
        tomlkit.dumps({name: table for name, table in study.items() if table is not None})
    )
    return path


def pulls(start=-0.4, end=1.3, trajectories=40, seed=1):
    protocol = {"kind": "bidirectional", "start": f"{start} nm", "end": f"{end} nm"}
    protocol |= {"duration": "100 ps", "spring_constant": "400 kJ/mol/nm^2"}
    sampling = {"trajectories": trajectories, "equilibration": "20 ps", "spacing": "10 ps"}
    return {"protocol": protocol, "sampling": sampling | {"seed": seed}}


ALONG_Z = {"kind": "projection", "groups": [0], "axis": "z"}
TIGHT = {"kind": "sideways", "atoms": 0, "spring_constant": "2000 kJ/mol/nm^2"}
WIDE = {"kind": "sideways", "atoms": 0, "spring_constant": "200 kJ/mol/nm^2", "radius": "0.4 nm"}
FUNNEL = WIDE | {"kind": "funnel", "radius": "0.05 nm", "length": "0.6 nm", "angle": "20 deg"}
FROM_THE_TRIANGLE = {"kind": "projection", "groups": [0, 2], "axis": [[3, 4], 2]}
UPRIGHT = {
    "kind": "harmonic",
    "cv": {"kind": "angle", "groups": [1, 0, 2]},
    "spring_constant": "30 kJ/mol/rad^2",
}


def soft_host(depth=9, pull=40):
    """A particle that binds amid three atoms, and stretches the soft bond between two of them."""
    system, bonds = openmm.System(), openmm.HarmonicBondForce()
    for mass in (10, 30, 30, 30):
        system.addParticle(mass)
    for pair, spring in (((1, 2), 5000), ((1, 3), 5000), ((2, 3), 400)):
        bonds.addBond(*pair, 0.6, spring)
    squared = "+".join(f"({x}1-({x}2+{x}3+{x}4)/3)^2" for x in "xyz")
    site = openmm.CustomCentroidBondForce(
        4, formula(f"({depth}+{pull}*(distance(g3,g4)-0.6))", squared)
    )
    site.addBond([site.addGroup([atom]) for atom in range(4)])
    for force in (bonds, site):
        system.addForce(force)
    return system, np.array([[0.01, 0, 0], [0.3464, 0, 0], [-0.1732, 0.3, 0], [-0.1732, -0.3, 0]])


def soft_host_integral(depth=9, pull=40):
    """A triangle has a side of length c with a weight in proportion to c."""
    side = np.linspace(0.3, 1, 141)
    free = np.log(side) - 200 * (side - 0.6) ** 2
    bound = free - [radial_integral(depth + pull * (c - 0.6)) for c in side]
    return logsumexp(free) - logsumexp(bound)
