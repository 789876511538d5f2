"""What follows from the pulls or their PMF, beyond ΔF and its curves.

`DERIVED` lists these results. Each is a function of a `Basis`, and `summarize` stores what it
returns in the field of `Summary` that has its name.
"""

from collections.abc import Callable
from numbers import Integral
from typing import Any

from openneq.analysis.core.surface import Surface
from openneq.analysis.derived.basis import Basis
from openneq.analysis.derived.binding import Binding, binding_of
from openneq.analysis.derived.forces import Forces
from openneq.analysis.derived.forces import forces as force_curves
from openneq.analysis.derived.rupture import Rupture
from openneq.analysis.derived.transport import Transport
from openneq.analysis.derived.transport import transport as find_transport
from openneq.analysis.diagnostics.routes import FEWEST, Routes, odd_pulls, routes
from openneq.data.windows import WindowSamples
from openneq.errors import InputError

_SURFACE_BINS, _FORCE_POINTS = 25, 400


def _binding(basis: Basis) -> Binding | None:
    try:
        return binding_of(basis.pmf, list(basis.sides.values()))
    except InputError as error:
        basis.notes.append(f"No binding free energy: {str(error).rstrip('.')}.")
        return None


def _surface(basis: Basis) -> Surface | None:
    cvs, bins = basis.asked.surface, basis.asked.bins
    if cvs is None:
        return None
    if isinstance(cvs, str) or len(cvs) != 2:
        raise InputError(f"surface takes two CVs, not {cvs!r}.")
    count = bins if isinstance(bins, Integral) else _SURFACE_BINS
    return basis.method.surface(*cvs, count, rng=basis.asked.rng)


def _transport(basis: Basis) -> Transport | None:
    if not basis.asked.transport:
        return None
    if isinstance(basis.main, WindowSamples) and basis.main._pulls is not None:
        note = "The diffusion coefficient is from the pulls that were run with the windows."
        basis.notes.append(note)
    if isinstance(basis.asked.transport, Transport):
        return basis.asked.transport
    return find_transport(*basis.sides.values(), rng=basis.asked.rng)


def _routes(basis: Basis) -> dict[str, Routes]:
    if isinstance(basis.main, WindowSamples):
        return {}
    found = {name: routes(side) for name, side in basis.sides.items() if len(side) >= FEWEST}
    for name, ways in found.items():
        basis.notes.extend(odd_pulls(ways, f"{name} " if len(basis.sides) > 1 else ""))
    return found


def _forces(basis: Basis) -> tuple[Forces, ...]:
    if basis.rupture is not None:
        return forces_of(basis.rupture)
    if not basis.asked.force_curves:
        return ()
    return tuple(force_curves(side, points=_FORCE_POINTS) for side in basis.sides.values())


def forces_of(found: Rupture) -> tuple[Forces, ...]:
    return tuple(curves for each in found.speeds for curves in each.curves)


DERIVED: dict[str, Callable[[Basis], Any]] = {
    "surface": _surface,
    "binding": _binding,
    "rupture": lambda basis: basis.rupture,
    "transport": _transport,
    "routes": _routes,
    "forces": _forces,
}
