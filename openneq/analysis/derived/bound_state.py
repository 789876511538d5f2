"""Where a PMF has its bound state and its plateau, and whether it has both in full."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from openneq.analysis.core.results import Finding, Mask, Profile, bootstrap_of
from openneq.analysis.core.uncertainty import Bootstrap, rise_weights
from openneq.analysis.core.verdicts import UNRELIABLE, finding, grade
from openneq.data.ensemble import Array
from openneq.data.records.binding import BindingRecord, Wall
from openneq.errors import InputError

_PLATEAU = 0.25  # of the way from the site to the far end
_BOUND = 1.0  # kT below the plateau
_FEWEST_BINS = 3
_TILTED, _STEEP = 0.2, 1.0  # kT over the plateau
_CUT, _HALVED = 0.05, 0.3  # of the bound state
_NEARER, _FARTHER = 0.75, 2  # times the way from the site, to which its end is moved
_SENSITIVE, _ARBITRARY = 0.25, 1.0  # kT


@dataclass(frozen=True)
class BoundState:
    """In kT and nm, for the bins that have samples."""

    x: Array
    energy: Bootstrap  # the PMF
    log_area: Array  # that is open to a free ligand
    site: int
    outward: float  # the sign of the way out
    deep: Mask  # well below the plateau
    inside: Mask
    plateau: Mask
    width: float
    is_distance: bool

    @classmethod
    def of(cls, pmf: Profile, record: BindingRecord, ends: Array, kt: float) -> BoundState:
        """`ends` are those of the trap's path, and `kt` is in the unit of the record."""
        pmf = pmf.to("kT")
        known = np.isfinite(pmf.value) & ((pmf.x > 0) | (not record.is_distance))
        x, energy, sure = pmf.x[known], bootstrap_of(pmf)[known], pmf.error[known] < 2
        if len(x) < 4 * _FEWEST_BINS:
            raise InputError("the PMF has too few bins with samples")
        log_area = np.log(open_area(x, record.wall, kt))
        # A distance's PMF falls with the radial term, and a funnel's mouth is not open to the bulk.
        depth = energy.value + log_area if record.is_distance else energy.value
        site = int(np.argmin(np.where(sure | ~sure.any(), depth, np.inf)))
        far = ends.max() if record.is_distance else ends[np.argmax(np.abs(ends - x[site]))]
        outward = 1.0 if record.is_distance else float(np.sign(far - x[site]) or 1)
        way = outward * (x - x[site])
        plateau = _plateau(way, outward * (far - x[site]))
        deep = (depth < depth[plateau].mean() - _BOUND) & (way < way[plateau].min())
        deep[site] = True
        if record.bound:
            inside = _as_chosen(way, outward * (np.array(record.bound) - x[site]))
        else:
            inside = (way <= way[deep].max()) & (record.is_distance | (way >= way[deep].min()))
        return cls(
            x=x,
            energy=energy,
            log_area=log_area,
            site=site,
            outward=outward,
            deep=deep,
            inside=inside,
            plateau=plateau,
            width=float(np.diff(pmf.x).mean()),
            is_distance=record.is_distance,
        )

    @property
    def pmf(self) -> Array:
        return self.energy.value

    @property
    def ends(self) -> tuple[float, float]:
        return self._span(self.inside)

    @property
    def plateau_ends(self) -> tuple[float, float]:
        return self._span(self.plateau)

    @property
    def area(self) -> float:
        """On the plateau."""
        return float(np.exp(self.log_area[self.plateau].mean()))

    def log_length(self, pmf: Array, inside: Mask | None = None) -> Array:
        """ln ∫exp(−Φ)dz over the bound state, with Φ zero on the plateau. For each row of `pmf`."""
        bins = self.inside if inside is None else inside
        level = pmf[..., self.plateau].mean(axis=-1)
        return np.asarray(logsumexp(-pmf[..., bins], axis=-1) + np.log(self.width) + level)

    def findings(self, log_volume: float) -> list[Finding]:
        """`log_volume` is that of the binding constant in nm³, once the restraints are off."""
        return self._tilt() + self._cut_off() + self._edge(log_volume)

    def _span(self, bins: Mask) -> tuple[float, float]:
        x = self.x[bins]
        return float(x.min() - self.width / 2), float(x.max() + self.width / 2)

    def _tilt(self) -> list[Finding]:
        if self.plateau.sum() < 2:
            reason = "The PMF has no well, and no plateau beside one."
            return [Finding(UNRELIABLE, "no-plateau", reason)]
        weights = rise_weights(self.outward * self.x[self.plateau], self.width)
        rise = self.energy.map(lambda pmf: pmf + self.log_area)[self.plateau].weighted_sum(weights)
        low, high = self.plateau_ends
        reason = (
            f"The PMF has no plateau: it changes by {rise.value:.2g} kT between {low:.3g} and "
            f"{high:.3g} nm, so the ligand is not yet free there. Pull further."
        )
        excess = abs(rise.value) - 3 * np.nan_to_num(rise.error)
        return finding(grade(-excess, -_TILTED, -_STEEP), "no-plateau", reason)

    def _cut_off(self) -> list[Finding]:
        """What lies beyond the inner end is guessed from how steeply the PMF rises towards it."""
        order = np.argsort(self.outward * self.x)
        end = order[0]
        inner = order[min(max(np.flatnonzero(order == self.site)[0] // 2, 2), len(order) - 1)]
        slope = (self.pmf[end] - self.pmf[inner]) / abs(self.x[end] - self.x[inner])
        tail = 1 / max(slope, 1 / np.ptp(self.ends))
        if self.is_distance:  # whose density falls to nothing at 0
            tail = min(tail, self.x[end] / 3)
        mass = logsumexp(-self.pmf[self.inside]) + np.log(self.width)
        # The outermost bins hold few samples, so the next ones must be high as well.
        share = tail * np.exp(-self.pmf[order[:2]].mean() - slope.clip(min=0) * self.width - mass)
        reason = (
            f"The range cuts the bound state off: at {self.x[end]:.3g} nm, the PMF is only "
            f"{self.pmf[end] - self.pmf[self.inside].min():.2g} kT above its minimum. Extend the "
            "range to where the PMF has risen on that side too."
        )
        return finding(grade(-share, -_CUT, -_HALVED), "bound-state-cut-off", reason)

    def _edge(self, log_volume: float) -> list[Finding]:
        way = self.outward * (self.x - self.x[self.site])
        edge = max(way[self.inside].max(), 0) + self.width / 2
        farther = max(_FARTHER * edge, way[self.deep].max() + self.width / 2)
        behind, here = self.inside & (way <= 0), self.log_length(self.pmf)
        others = (behind | ((way > 0) & (way <= end)) for end in (_NEARER * edge, farther))
        changes = [abs(self.log_length(self.pmf, bins) - here) for bins in others if bins.any()]
        # A narrow cylinder hides most of the bulk that a wider bound state would take in.
        shell = 4 / 3 * np.pi * (farther**3 - edge**3)
        change = float(max(*changes, np.logaddexp(0, np.log(shell) - log_volume)))
        ways = np.array([edge, _NEARER * edge, farther])
        now, near, far = self.x[self.site] + self.outward * ways
        reason = (
            f"ΔG° depends on where the bound state ends: moving that from {now:.3g} nm to "
            f"{near:.3g} or {far:.3g} nm changes it by {change:.2g} kT. The binding is weak or has "
            "no clear edge, so state the edge with the result."
        )
        return finding(grade(-change, -_SENSITIVE, -_ARBITRARY), "bound-state-edge", reason)


def open_area(x: Array, wall: Wall | None, kt: float) -> Array:
    """∫exp(−u) over the plane or the sphere on which the CV has each value, in nm²."""
    if wall is None:
        return 4 * np.pi * x**2
    variance = kt / wall.spring_constant
    radius = wall.radius + wall.slope * (wall.length - x).clip(0)
    return np.asarray(np.pi * (radius**2 + radius * np.sqrt(2 * np.pi * variance) + 2 * variance))


def _plateau(way: Array, to_far_end: float) -> Mask:
    """The last part of the way out from the site, and at least a few bins."""
    reach = min(to_far_end, way.max())
    plateau = (way <= reach) & (way >= (1 - _PLATEAU) * reach)
    outermost = np.argsort(way)[: np.count_nonzero(way <= reach)][-_FEWEST_BINS:]
    plateau[outermost] = True
    return plateau


def _as_chosen(way: Array, limits: Array) -> Mask:
    """The bins up to one limit, or between two."""
    inside = way <= limits.max()
    if len(limits) == 2:
        inside &= way >= limits.min()
    if not inside.any():
        raise InputError("the PMF has no samples within binding.bound")
    return inside
