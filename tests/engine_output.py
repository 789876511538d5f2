"""One made-up pull, written as each engine would write it.

The trap moves from 0.5 to 0.7 nm in 4 ps with k = 2000 kJ/mol/nm². The CV trails it by a distance
that grows linearly, so the force is linear in the centre and the work is known exactly.
"""

from dataclasses import dataclass

import numpy as np

K, KCAL, BOND, KT = 2000.0, 4.184, 1000.0, 2.4943388
PICONEWTON = 41.84 / 69.479


@dataclass
class Toy:
    lag: float = 0.02  # nm, at the start
    start: float = 0.5
    end: float = 0.7
    rows: int = 41
    ripple: float = 0.004  # sums to nothing over any even number of intervals

    def __post_init__(self):
        self.time = np.linspace(0, 4, self.rows)
        self.step = np.rint(self.time / 0.002).astype(int)
        self.rate = (self.end - self.start) / 4
        self.center = self.start + self.rate * self.time
        lag = self.lag * (1 + self.time / 4) + self.ripple * (-1) ** np.arange(self.rows)
        self.cv, self.force = self.center - lag, K * lag
        self.work = K * self.lag * self.rate * (self.time + self.time**2 / 8)
        self.total = self.work[-1]


def dragged(rng, count, rows=101, start=0.5, end=0.7, spring=K, centers=None):
    """Like `Toy`s, with thermal noise: a bond ½·1000·(z − 0.5)² at 300 K, pulled from equilibrium.

    The trap jumps at each row, and the CV then relaxes by a third, exactly. `spring` may change.
    """
    center = np.linspace(start, end, rows) if centers is None else centers
    spring = np.broadcast_to(spring, center.shape)
    mean, width = (spring * center + BOND / 2) / (spring + BOND), np.sqrt(KT / (spring + BOND))
    cv, work = rng.normal(size=(len(center), count)), np.zeros((len(center), count))
    cv[0] = mean[0] + width[0] * cv[0]
    for row in range(1, len(center)):
        before, after = (spring[r] / 2 * (cv[row - 1] - center[r]) ** 2 for r in (row - 1, row))
        work[row] = work[row - 1] + after - before
        cv[row] = mean[row] + (cv[row - 1] - mean[row]) * 2 / 3 + width[row] * cv[row] * 5**0.5 / 3
    pulls = [Toy(start=center[0], end=center[-1], rows=len(center)) for _ in range(count)]
    for pull, z, w in zip(pulls, cv.T, work.T, strict=True):
        pull.center, pull.cv, pull.work, pull.total = center, z, w, w[-1]
        pull.force = spring * (center - z)
    return pulls


def bond_free_energy(center, spring=K):
    """Of the bond of `dragged` with the trap."""
    stiffness = spring + BOND
    return spring * BOND / stiffness / 2 * (center - 0.5) ** 2 + KT / 2 * np.log(stiffness)


def lines(template, *columns):
    return "".join(template.format(*row) + "\n" for row in zip(*columns, strict=True))


def xvg(title, label, time, *columns, legends=()):
    header = (
        f'# gmx mdrun\n@    title "{title}"\n@    xaxis  label "Time (ps)"\n'
        f'@    yaxis  label "{label}"\n@TYPE xy\n'
    )
    header += "".join(f'@ s{i} legend "{legend}"\n' for i, legend in enumerate(legends))
    return header + lines("{:.4f}" + "\t{:g}" * len(columns), time, *columns)


def pullf(toy, rows=slice(None)):
    return xvg("Pull force", "Force (kJ/mol/nm)", toy.time[rows], toy.force[rows])


def pullx(toy):
    return xvg("Pull COM", "Position (nm)", toy.time, toy.cv)


def mdp(toy, **changes):
    settings = {"type": "umbrella", "init": toy.start, "rate": f"{toy.rate:g}", "k": K, **changes}
    pull = "".join(f"pull-coord1-{key} = {value} ; a comment\n" for key, value in settings.items())
    return f"integrator = sd\nref_t = 300\npull = yes\n{pull}"


def plumed(toy, rows=slice(None), energy=1.0, length=1.0):
    work = (toy.work[rows] - toy.work[rows][0]) / energy
    return "#! FIELDS time d steer.d_cntr steer.d_work steer.d_kappa steer.work\n" + lines(
        " {:f}" * 6,
        toy.time[rows],
        toy.cv[rows] / length,
        toy.center[rows] / length,
        work,
        np.full(len(work), K / energy * length**2),
        work,
    )


def colvars(toy, rows=slice(None)):
    energy = toy.force**2 / (2 * K) / KCAL
    columns = toy.step, toy.cv * 10, energy, toy.center * 10, toy.work / KCAL
    header = "# step         d       E_steer       x0_d       W_steer\n"
    return header + lines("{:12d}" + " {:21.14e}" * 4, *(column[rows] for column in columns))


def namd(toy, rows=slice(None), info=True, sideways=0.0):
    axis, normal = np.array([0.6, 0, 0.8]), np.array([0, 1, 0])
    position = np.outer(toy.cv * 10, axis) + 3 * normal
    force = np.outer(toy.force / PICONEWTON, axis) + sideways * normal
    header = (
        "Info: NAMD 2.14 for Linux\nInfo: TIMESTEP               2\n"
        f"Info: SMD VELOCITY    {abs(toy.rate) * 0.02:g} ANGSTROM/TIMESTEP\n"
        "Info: SMD DIRECTION   {:g} {:g} {:g}\n".format(*axis * np.sign(toy.rate))
        + f"Info: SMD K   {K / KCAL / 100:g}\nSMDTITLE: TS   CURRENT_POSITION         FORCE\n"
    )
    template = "SMD  {}" + " {:g}" * 6 + "\nENERGY: 10 1.5 2.5" * info
    return header * info + lines(template, toy.step[rows], *position[rows].T, *force[rows].T)


def jar(toy, rows=slice(None)):
    columns = toy.center * 10, toy.cv * 10, toy.force / KCAL / 10, toy.work / KCAL
    return lines("{:12.5f}  " * 4, *(column[rows] for column in columns))


def nfe(toy):
    spring = np.full(toy.rows, K / KCAL / 100)
    columns = toy.time, toy.cv * 10, toy.center * 10, spring, toy.work / KCAL
    return (
        "#\n# MD time (ps), CV, handle_position, spring_constant, work\n#\n"
        + lines("{:12.4f}" + " {:16.8f}" * 4, *(column[:-1] for column in columns))
        + f"#\n# <> total work done: {toy.total / KCAL:16.10f}\n#\n"
    )


def lammps(toy, rows=slice(None), log=True, tether=False):
    """fix smd gives the force on the trap, and couple sums it without the speed's sign."""
    force = -toy.force / KCAL / 10
    work = toy.work / KCAL * (1 if tether else -np.sign(toy.rate))
    columns = toy.step, force, toy.center * 10, toy.cv * 10, work
    names = "f_pull[4] f_pull[5] f_pull[6] f_pull[7]"
    body = lines("{:10d}" + " {:14.8f}" * 4, *(column[rows] for column in columns))
    if not log:
        return f"# Time-averaged data for fix av\n# TimeStep {names}\n{body}"
    mode = "tether 0.0 0.0 0.0" if tether else "couple host auto auto auto"
    return (
        "LAMMPS (22 Jul 2025)\nunits real\ntimestep 2\n"
        f"fix pull guest smd cvel {K / KCAL / 100:.8f} {toy.rate / 100:.8f} {mode} 0.0\n"
        f"thermo_style custom step {names}\nrun 2000\n   Step {names}\n{body}"
    )


def dhdl(time, derivative, subtitle="T = 300 (K) "):
    text = xvg("dH/d\\xl\\f{}", "dH/d\\xl\\f{} (kJ/mol)", time, derivative)
    return text.replace("@TYPE xy\n", f'@TYPE xy\n@ subtitle "{subtitle}"\n')


def per_move(toy):
    header = "time (ps),center (nm),cv (nm),dW (kJ/mol)\n"
    moves = np.diff(toy.work, prepend=0)
    return header + lines("{:.4f},{:.6f},{:.6f},{:.8f}", toy.time, toy.center, toy.cv, moves)


def with_units(toy):
    """As Python prints OpenMM's quantities."""
    columns = toy.time, toy.center * 10, toy.cv, toy.work / KCAL
    rows = lines("{:.4f} ps {:.5f} A {:.6f} nm {:.8f} kcal/mol", *columns)
    return f"time center cv work\n{rows}"


def table(toy):
    header = "time (ps),center (nm),cv (nm),work (kJ/mol)\n"
    return header + lines("{:.4f},{:.6f},{:.6f},{:.6f}", toy.time, toy.center, toy.cv, toy.work)


SPRING = {"spring_constant": "2000 kJ/mol/nm^2"}
# Each format's writer, and the options that it needs besides the temperature.
ENGINES = {
    "gromacs": (pullf, {"velocity": "0.05 nm/ps", **SPRING}),
    "plumed": (plumed, {}),
    "colvars": (colvars, {}),
    "namd": (namd, {}),
    "amber-jar": (jar, {}),
    "amber-nfe": (nfe, {}),
    "lammps": (lammps, {}),
    "table": (table, SPRING),
    "table per move": (per_move, SPRING),
    "table with units": (with_units, SPRING),
}


def windows(rng, centers, rows=400, spring=K):
    """Equilibrium samples of the bond of `dragged`, 0.01 ps apart."""
    sampled = [dragged(rng, 1, centers=np.full(rows, c), spring=spring)[0] for c in centers]
    for window in sampled:
        window.time, window.step, window.spring = np.arange(rows) / 100, 5 * np.arange(rows), spring
        window.energy = window.force**2 / (2 * spring)
    return sampled


def _named(*writers):
    """A writer of all windows' files. Each pair is a file's name and its writer."""

    def write(sampled):
        return {
            name.format(number): text(window)
            for number, window in enumerate(sampled, 8)  # so that 9 is followed by 10
            for name, text in writers
        }

    return write


def _plumed_window(window):
    wall = np.maximum(window.cv - 0.66, 0) ** 2
    columns = window.time, np.cos(window.time), window.cv, wall, window.energy
    return "#! FIELDS time other d wall.bias r.bias\n" + lines(" {:f}" * 5, *columns)


def _colvars_window(window):
    columns = window.step, window.cv * 10, window.energy / KCAL
    return "# step d E_harmonic1\n" + lines("{:12d} {:21.14e} {:21.14e}", *columns)


def _disang(window):
    place, constant = f"{window.start * 10:.4f}", f"{K / KCAL / 200:.6f}"
    bounds = f"r1=0.0, r2={place}, r3={place}, r4=99.0"
    return f"# a window\n &rst iat=1,2,0, {bounds},\n rk2={constant}, rk3={constant} /\n"


def _dumpave(window):
    return lines("{:8d} {:10.4f}", window.step, window.cv * 10)


def _with_metadata(sampled):
    files = _named(("window{}.dat", _dumpave))(sampled)
    centers = [window.start * 10 for window in sampled]
    return files | {"metadata": lines(f"{{}} {{:.4f}} {K / KCAL / 100:.6f}", files, centers)}


WINDOWS = {
    "gromacs": _named(("w{}_pullf.xvg", pullf), ("w{}_pullx.xvg", pullx)),
    "gromacs forces": _named(("w{}_pullf.xvg", pullf), ("w{}.mdp", mdp)),
    "gromacs positions": _named(("umbrella{}_pullx.xvg", pullx), ("md_{}.mdp", mdp)),
    "plumed": _named(("COLVAR.{}", _plumed_window)),
    "colvars": _named(("w{}.colvars.traj", _colvars_window)),
    "amber": _named(("disang.{}", _disang), ("dist_{}.dat", _dumpave)),
    "wham": _with_metadata,
}
