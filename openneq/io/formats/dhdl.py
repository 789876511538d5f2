"""GROMACS's dhdl.xvg from nonequilibrium switches, in which λ moves at a constant rate."""

import re

import numpy as np

from openneq.data.ensemble import Coordinate
from openneq.errors import InputError, option
from openneq.findings import REMARK, add_finding
from openneq.io.assemble.gather import gather
from openneq.io.assemble.raw_pull import RawPull, integrate
from openneq.io.assemble.restarts import stitched
from openneq.io.file import File, Source, each
from openneq.io.formats.mdp import Mdp, settings_for
from openneq.io.formats.xvg import Xvg, label
from openneq.io.numbers import NUMBER, as_number, plain
from openneq.io.options import Reading

_DERIVATIVE = r"d[hv]\s?/\s?d"


class _Switch:
    def __init__(self, file: File) -> None:
        xvg, subtitle = Xvg(file), plain(label(file, "subtitle"))
        # There are no legends for dH/dλ alone, or for the energy and then dH/dλ.
        columns = [column for text, column in xvg.legends.items() if re.match(_DERIVATIVE, text)]
        if not columns and xvg.count <= 2:
            columns = [xvg.count]
        if len(columns) != 1 or columns[0] > xvg.count:
            raise InputError(
                f"{file.name} needs exactly one column of dH/dλ. Switches with separate "
                "components, such as coul-lambdas and vdw-lambdas, cannot be read."
            )
        self.file, self.time, self.derivative = file, xvg.time, xvg.force(columns[0])
        kelvin = re.search(rf"\bt\s*=\s*({NUMBER.pattern})", subtitle)
        self.temperature = as_number(kelvin[1]) if kelvin else None
        # Only a fixed λ and a switch from 1 have λ in the subtitle.
        state = re.search(rf"\\xl.*=\s*({NUMBER.pattern})\s*$", subtitle)
        self.start = as_number(state[1]) if state else None


def detect(file: File) -> bool:
    return bool(re.match(_DERIVATIVE, label(file, "title")))


def read(files: list[File], settings: list[Mdp], reading: Reading) -> list[Source]:
    if reading.options.negate_reverse:
        raise InputError(
            f"{files[0].name} gives the work with its own sign. Leave "
            f"{option('negate_reverse', True)} out."
        )
    switches = list(each(files, _Switch))
    duration = max(np.ptp(switch.time) for switch in switches)
    if not settings:
        reason = (
            f"λ was taken to go from 0 to 1 in {duration:g} ps, the length of the longest file, "
            "and back in reverse switches. If it did not, give the .mdp file as well."
        )
        add_finding(REMARK, "assumed-switch", reason)
    pulls = (_pull(one, settings_for(one.file, settings), duration, reading) for one in switches)
    return gather(pulls, reading)


def _pull(switch: _Switch, mdp: Mdp | None, duration: float, reading: Reading) -> RawPull:
    name, time = switch.file.name, switch.time
    if mdp:
        progress = mdp.lambdas(time)
    elif switch.start not in (None, 1) or switch.file.says(r'@.*"(\\xD|.*\bstate\b)'):
        progress = np.zeros_like(time)
    else:
        rises = reading.forward_sense < 0 if reading.is_reverse else True
        progress = (time - time[0]) / (duration or 1)
        progress = progress if rises and switch.start is None else 1 - progress
    if len(time) > 1 and not np.ptp(progress):
        raise InputError(
            f"{name} seems to be sampled at a fixed λ, and only switches can be read. If λ did "
            "move, give an .mdp file that has its delta-lambda."
        )
    pull = RawPull(
        name,
        integrate(switch.derivative[:, None], progress[:, None]),
        clock=time,
        center=progress[:, None],
        coordinates=[Coordinate("lambda")],
        temperature=switch.temperature or (mdp.temperature if mdp else None),
        is_integrated=True,
    )
    return stitched(pull)
