"""Nguyen et al.: six combinations of process and estimator, compared at equal cost.

The wells run at the paper's size. The molecules run faster and fewer pulls, and gramicidin only
shows that the four estimators work on a crossing. The same command finishes an interrupted run,
and more trajectories or replicas extend one.
"""

import argparse
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from reproduction import Workspace, options, panels, start
from scipy.special import logsumexp

from openneq import InputError, PathEnsemble, analysis
from openneq.study.builtin import builder
from openneq.units import BOLTZMANN

FRACTIONS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)  # of a block, for the convergence with N
Changes = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """The sample, and how it departs from the study files that hold the paper's settings."""

    trajectories: int  # symmetric ones; each direction gets twice as many of half the length
    blocks: int
    edges: Any
    speed: str | None = None
    spacing: str | None = None
    replicas: int = 8
    one_way: Changes = field(default_factory=dict)
    symmetric: Changes = field(default_factory=dict)
    umbrella: Changes = field(default_factory=dict)
    everywhere: Changes = field(default_factory=dict)


PLANS = {
    "symmetric-well": Plan(20_000, 100, np.linspace(-1.3, 1.3, 27)),
    "asymmetric-well": Plan(20_000, 100, np.linspace(-1.3, 1.3, 27)),
    "deca-alanine": Plan(
        *(32, 4, np.linspace(1.3, 3.2, 39), "10 nm/ns", "5 ps"),
        umbrella={"windows": 41, "hold": "10 ps", "duration": "24 ps", "frames": None},
        everywhere={"sampling": {"equilibration": "100 ps"}},
    ),
    "cb7": Plan(
        *(64, 4, np.linspace(-1.2, 1.2, 49), "10 nm/ns", "5 ps"),
        one_way={"start": "-1.2 nm"},
        symmetric={"start": "-1.2 nm", "end": "1.2 nm"},
        # Under the pulls' spring the guest snaps through the portal, and windows leave a gap there.
        umbrella={"start": "0 nm", "end": "-1.32 nm", "windows": 111, "frames": None}
        | {"hold": "2 ps", "duration": "10 ps", "spring_constant": "100 kcal/mol/angstrom**2"},
        everywhere={
            "sampling": {"equilibration": "40 ps"},
            "restraint": {"atoms": "resname CUC"},  # a wholly fixed host costs far less
        },
    ),
    "gramicidin": Plan(
        *(1, 1, np.linspace(-1.3, 1.3, 27), "500 nm/ns", "0.2 ps"),
        everywhere={
            "system": {"hydrogen_mass": "3 amu"},
            "dynamics": {"timestep": "4 fs", "pressure": None, "barostat": None},
            "sampling": {"equilibration": "2 ps", "minimize": False},
        },
    ),
}
# The paper's own pulls, for a GPU. Windows that exchange stand in for its 2 to 4 µs of plain ones.
_EXCHANGING = {"exchange": True, "frames": None}
FULL_PLANS = {
    "deca-alanine": Plan(
        *(200, 10, PLANS["deca-alanine"].edges),
        replicas=4,
        umbrella=_EXCHANGING | {"windows": 51, "hold": "100 ps", "duration": "700 ps"},
        everywhere={"sampling": {"equilibration": "100 ps"}},
    ),
    "cb7": Plan(
        *(400, 10, np.linspace(-2, 2, 81)),
        replicas=1,
        umbrella=PLANS["cb7"].umbrella
        | _EXCHANGING
        | {"end": "-2.12 nm", "windows": 178, "hold": "10 ps", "duration": "300 ps"},
        everywhere={"sampling": {"equilibration": "100 ps"}},
    ),
}


def run(space: Workspace, system: str, plan: Plan, process: str, count: int) -> Any:
    """`process` is "one-way", "symmetric" or "umbrella"."""
    protocol = getattr(plan, process.replace("-", "_"))
    if plan.speed is not None and process != "umbrella":
        protocol = protocol | {"speed": plan.speed, "duration": None}
    sampling = plan.everywhere.get("sampling", {}) | {"trajectories": count}
    if plan.spacing is not None and process != "umbrella":
        sampling["spacing"] = plan.spacing
    changes = plan.everywhere | {"protocol": protocol, "sampling": sampling}
    study = f"{system}/nguyen-{process}".removesuffix("-one-way")
    return space.run(study, f"{system}-{process}", **changes)


def references(space: Workspace, system: str, plan: Plan, pulls: PathEnsemble) -> tuple[Any, Any]:
    """The free energy along the trap centre and the PMF, each as x and values in kJ/mol."""
    centers, middles = np.unique(pulls.center), (plan.edges[1:] + plan.edges[:-1]) / 2
    if well := builder(system).get("WELL"):
        return (centers, well.free_energy(centers)), (middles, well.pmf(plan.edges))
    windows = analysis.umbrella(run(space, system, plan, "umbrella", plan.replicas).forward)
    whole = windows.delta_f().to("kT")
    print(f"Umbrella reference, first window to last: {whole}\n")
    if system == "deca-alanine":
        return windows.free_energy(), windows.pmf(plan.edges)
    # The windows cover one side of the host with another spring, so go by way of a fine PMF.
    far, kt = plan.edges[0] - 0.12, BOLTZMANN * pulls.temperature
    half = windows.pmf(np.linspace(far, 0, round(-far / 0.005) + 1)).to("kT")
    z, log_density = np.r_[half.x, -half.x[::-1]], -np.r_[half.value, half.value[::-1]]
    trap = float(np.ravel(pulls.spring_constant)[0]) / (2 * kt) * (z - centers[:, None]) ** 2
    bins = np.digitize(z, plan.edges) - 1
    pmf = np.array([-logsumexp(log_density[bins == i]) for i in range(len(middles))])
    return (centers, -kt * logsumexp(log_density - trap, axis=1)), (middles, kt * pmf)


def six_combinations(space: Workspace, system: str, plan: Plan) -> None:
    symmetric = run(space, system, plan, "symmetric", plan.trajectories).forward
    one_way = run(space, system, plan, "one-way", 2 * plan.trajectories)
    free_energy, pmf = references(space, system, plan, symmetric)
    data = {
        "symmetric": symmetric[: plan.trajectories],
        "forward": one_way.forward[: 2 * plan.trajectories],
        "reverse": one_way.reverse[: 2 * plan.trajectories],
        **{"blocks": plan.blocks, "free_energy": free_energy, "pmf": pmf, "bins": plan.edges},
    }
    block, kt = plan.trajectories // plan.blocks, BOLTZMANN * symmetric.temperature
    growth = {
        int(block * fraction): analysis.compare(**data, fraction=fraction)
        for fraction in FRACTIONS
        if block * fraction >= 2 or fraction == 1
    }
    rows: list[Any] = [
        [name, found.trajectories, _rmse(found.free_energy, kt), _rmse(found.pmf, kt)]
        for name, found in growth[block].items()
    ]
    header = ["", "Pulls in a block", "RMSE of ΔF, kT", "RMSE of PMF, kT"]
    space.table(f"nguyen-{system}", header, rows)
    works = {name: data[name].total_work / kt for name in ("symmetric", "forward", "reverse")}
    rows = [[name, len(w), w.mean(), w.std(ddof=1)] for name, w in works.items()]
    space.table(f"nguyen-{system}-work", ["Process", "Pulls", "Mean work, kT", "SD, kT"], rows)
    space.save(f"nguyen-{system}", _figure(growth, kt))


def _rmse(scatter: Any, kt: float) -> str:
    """With its standard error over the blocks."""
    squares = scatter.rmse_of_blocks**2
    error = squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * scatter.rmse)
    return f"{scatter.rmse / kt:.2f} ± {error / kt:.2f}"


def _figure(growth: dict[int, Any], kt: float) -> Any:
    figure, rows = panels(2, 3)
    curves = (("free_energy", "ΔF", "trap centre"), ("pmf", "PMF", "CV"))
    for (means, errors, sizes), (curve, label, x) in zip(rows, curves, strict=True):
        for name, found in growth[max(growth)].items():
            scatter = getattr(found, curve)
            means.plot(scatter.x, scatter.mean / kt, label=name)
            errors.plot(scatter.x, scatter.rmse_along_x / kt)
            rmse = [getattr(each[name], curve).rmse / kt for each in growth.values()]
            sizes.loglog(list(growth), rmse, "o-")
        means.plot(scatter.x, scatter.reference / kt, "k--", label="reference")
        means.set(xlabel=x, ylabel=f"{label}, mean of the blocks (kT)")
        errors.set(xlabel=x, ylabel=f"RMSE of {label} (kT)", yscale="log")
        sizes.set(xlabel="symmetric pulls in a block", ylabel=f"RMSE of {label} (kT)")
        sizes.set_xticks(list(growth), list(map(str, growth)))
        sizes.set_xticks([], minor=True)
    figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    return figure


def four_estimators(space: Workspace, plan: Plan) -> None:
    both = run(space, "gramicidin", plan, "one-way", plan.trajectories)
    forward, reverse = both.forward, both.reverse
    # Seen in the channel's mirror, a reverse pull is one more forward pull.
    pooled = PathEnsemble(
        np.vstack([forward.work, reverse.work]),
        forward.center,
        np.vstack([forward.cv, -reverse.cv]),
        forward.spring_constant,
        temperature=forward.temperature,
    )
    two_way = analysis.bidirectional(forward, reverse)
    pmfs = {
        "u": analysis.unidirectional(forward).pmf(plan.edges),
        "b": two_way.pmf(plan.edges),
        "s": analysis.symmetric(pooled, mirror=0.0).pmf(plan.edges),
        "b+WHAM": two_way.pmf(plan.edges, method="wham"),
    }
    figure, (paths, profiles) = panels(1, 2)
    rows, kt = [], BOLTZMANN * forward.temperature
    for name, pmf in pmfs.items():
        value = pmf.to("kT").value - pmf.to("kT").value[0]
        profiles.plot(pmf.x, value, label=name)
        rows.append([name, np.nanmax(value), value[-1], pmf.verdict])
    for name, pulls in (("forward", forward), ("reverse", reverse)):
        paths.plot(pulls.cv[0], pulls.work[0] / kt, label=name)
        ends, works = pulls.cv[:, [0, -1]].round(2).tolist(), (pulls.total_work / kt).round(1)
        print(f"{name}: the ion went {ends} nm, for {works.tolist()} kT\n")
    paths.set(xlabel="position of the ion (nm)", ylabel="work of the first pull (kT)")
    profiles.set(xlabel="position of the ion (nm)", ylabel="PMF (kT)")
    paths.legend()
    profiles.legend()
    space.table("nguyen-gramicidin", ["", "Highest point, kT", "Far mouth, kT", "Verdict"], rows)
    space.save("nguyen-gramicidin", figure)


def reproduce(space: Workspace, arguments: argparse.Namespace) -> None:
    given = {key: vars(arguments)[key] for key in ("trajectories", "blocks", "speed", "replicas")}
    plans = FULL_PLANS if arguments.full else PLANS
    if arguments.system not in plans:
        raise InputError(f"--full is for {' and '.join(FULL_PLANS)}.")
    plan = replace(plans[arguments.system], **{k: v for k, v in given.items() if v is not None})
    if arguments.system == "gramicidin":
        four_estimators(space, plan)
    elif not 2 <= plan.blocks <= plan.trajectories // 2:
        raise InputError("The comparison needs 2 blocks or more, of 2 trajectories or more.")
    else:
        six_combinations(space, arguments.system, plan)


def main(argv: list[str] | None = None) -> None:
    parser = options(__doc__, simulates=True)
    parser.add_argument("system", choices=PLANS)
    parser.add_argument(
        "--trajectories",
        type=int,
        metavar="N",
        help="symmetric pulls, with 2N in each direction; for gramicidin, N in each direction",
    )
    parser.add_argument("--full", action="store_true", help="the paper's pulls; it needs a GPU")
    parser.add_argument("--blocks", type=int, metavar="N")
    parser.add_argument("--speed", help='such as "2 nm/ns"; another speed needs another DIR')
    parser.add_argument("--replicas", type=int, metavar="N", help="of the umbrella windows")
    start(parser, reproduce, argv)


if __name__ == "__main__":
    main()
