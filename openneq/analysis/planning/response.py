"""How the CV responds to the trap in pilot pulls, and the spring and windows that suit it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.trap_work import stretches

SPACING = 1.5  # trap widths between windows, at which three swaps in ten succeed
_POINTS_IN_A_WIDTH = 4
_SNAP = 3.0  # trap widths that the CV gains on the trap, which no thermal motion explains
_FAR_SNAP = 5.0  # a gain beyond which twice the spring would hardly do
_FAR = 3.5  # trap widths that the CV stops short of an end
# Where pulls lose this many kT, walkers get trapped for long, and each must count for little.
_RUGGED, _FEW_WIDTHS = 25.0, 45
_HURRIED = 20  # steps for each width, below which the CV only rings in its trap
_STEEPEST_BIN, _BINS = 0.5, (50, 250)  # kT across a bin, and the fewest and the most bins


@dataclass(frozen=True, eq=False)
class Response:
    """Along one CV. Lengths are in trap widths from the first centre, toward the last."""

    origin: float
    width: float  # in the CV's unit, and negative if the pull goes down
    center: Array
    leads: Array  # the mean of the CV less the centre, shaped (direction, point)
    dissipation: float  # kT in one pull
    pace: float  # time steps for each width

    @classmethod
    def of(cls, sides: tuple[PathEnsemble, PathEnsemble], steps: int) -> "Response":
        """From forward and reverse pulls of so many time steps, along a straight line."""
        first = sides[0]
        origin, span = float(first.center[0]), first.center[-1] - first.center[0]
        width = float(np.sign(span) * np.sqrt(first.kt / np.max(first.spring_constant)))
        center = np.linspace(0, span / width, max(round(span / width * _POINTS_IN_A_WIDTH), 8))
        leads = []
        for side in sides:
            lead = stretches(side, np.arange(len(side)), np.arange(len(side.center)))[..., 0]
            along = (side.center - origin) / width
            lead, order = lead.mean(axis=0) / width, np.argsort(along)
            lead = gaussian_filter1d(lead[order], len(lead) / center[-1] / 3, mode="nearest")
            leads.append(np.interp(center, along[order], lead))
        works = [side.total_work / side.kt for side in sides]
        lost = max(sum(map(np.mean, works)), np.mean([work.var(ddof=1) for work in works])) / 2
        return cls(origin, width, center, np.array(leads), float(lost), steps / center[-1])

    @property
    def snap(self) -> tuple[float, float]:
        """The most that the CV gains on the trap within a short stretch, and where it does.

        It gains 1.5 widths for each that the trap moves where the PMF curves down by 0.6 k.
        """
        best = 0.0, self.origin
        for widths in (2, 4, 8):
            reach = min(widths * _POINTS_IN_A_WIDTH, len(self.center) - 1)
            gains = self.leads[:, reach:] - self.leads[:, :-reach]
            gain = float(gains.max())
            if gain > max(_SNAP, 1.5 * widths, best[0]):
                side, point = np.unravel_index(gains.argmax(), gains.shape)
                cv = (self.center + self.leads[side])[[point, point + reach]]
                best = gain, float(self.origin + self.width * cv.mean())
        return best

    @property
    def shortfalls(self) -> Array:
        """How far inside the range the CV rests while the trap is at its start, and at its end."""
        return np.array([self.leads[0, 0], -self.leads[-1, -1]])

    def stiffening(self, unit: str) -> tuple[int, str]:
        """The factor on the spring that the next pilot should try, and why. 1 if this will do."""
        (gain, place), short = self.snap, self.shortfalls.max()
        if gain:
            where = f"{place:.3g} {unit}".strip()
            factor = 4 if gain > _FAR_SNAP or short > _FAR else 2
            return factor, f"the CV snaps by {gain:.2g} trap widths near {where}"
        if short > _FAR:
            return 4, f"the CV stops {short:.2g} trap widths short of an end"
        if (
            self.dissipation > _RUGGED
            and self.center[-1] < _FEW_WIDTHS
            and self.pace > 5 * _HURRIED
        ):
            return 4, f"a loss of {self.dissipation:.0f} kT calls for more windows to average over"
        return 1, "the CV follows the trap"

    def centers(self, bounds: tuple[float, float] = (-np.inf, np.inf)) -> Array:
        """Of windows with about equal overlap, which go past an end that the CV stops short of.

        Under a trap the CV has the variance dz/dλ, so windows may lie wider apart on a steep wall.
        """
        lead = gaussian_filter1d(self.leads.mean(axis=0), 1.5 * _POINTS_IN_A_WIDTH, mode="nearest")
        if self.pace <= _HURRIED:
            lead[:] = 0
        slope = np.clip(1 + np.gradient(lead, self.center), 0.4, 3)
        inner = min(2 * _POINTS_IN_A_WIDTH, (len(slope) - 1) // 2)
        edges = slope[[inner, -1 - inner]].clip(max=1)
        beyond = np.clip((self.shortfalls - 0.8) / edges, 0, self.center[-1] / 2)
        beyond[beyond < 0.5] = 0
        ends = self.origin + self.width * np.array([-beyond[0], self.center[-1] + beyond[1]])
        first, last = (np.clip(ends, *bounds) - self.origin) / self.width
        along = np.linspace(first, last, 1000)
        density = np.sqrt(np.interp(along, self.center[inner:-inner], slope[inner:-inner]))
        length = np.r_[0, np.cumsum(np.diff(along) * density[1:])]
        places = np.linspace(0, length[-1], max(int(np.ceil(length[-1] / SPACING)) + 1, 4))
        found = self.origin + self.width * np.interp(places, length, along)
        digits = 2 - int(np.floor(np.log10(abs(self.width))))
        kept = np.r_[beyond[0] == 0, np.zeros(len(found) - 2, bool), beyond[1] == 0]
        return np.where(kept, found.round(12), np.clip(found.round(digits), *bounds)) + 0.0

    @property
    def bins(self) -> int:
        """So many that the PMF's mean over each is also its value in the middle."""
        force = np.abs(gaussian_filter1d(self.leads.mean(axis=0), _POINTS_IN_A_WIDTH)).max()
        return int(np.clip(10 * np.ceil(force * self.center[-1] / _STEEPEST_BIN / 10), *_BINS))


def time_for(error: float, dissipation: float, duration: float) -> float:
    """The simulated time for a PMF with this RMS error, from pulls of `duration`. All is in kT.

    Near equilibrium, any use of a time T leaves ΔF the variance 2·dissipation·duration/T, and the
    PMF a sixth of that. A fast pilot misses slow friction, so three times as much is expected.
    """
    return dissipation * duration / error**2
