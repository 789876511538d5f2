"""openneq's NetCDF file, and readers for other engines' output."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path

from openneq.data.windows import PullsOrWindows
from openneq.errors import InputError
from openneq.findings import warn_harmless
from openneq.io.inputs import as_paths, read_sides
from openneq.io.native.run_folder import files_of
from openneq.io.options import Options
from openneq.typing import PathLike, QuantityLike


def load(
    path: PathLike | Iterable[PathLike],
    *,
    reverse: bool = False,
    temperature: QuantityLike | None = None,
    format: str | None = None,
    input_energy_unit: str | None = None,
    input_cv_unit: str | None = None,
    input_time_unit: str | None = None,
    velocity: QuantityLike | None = None,
    spring_constant: QuantityLike | None = None,
    timestep: QuantityLike | None = None,
    coordinate: int | str | None = None,
    columns: str | None = None,
    negate_reverse: bool = False,
    parts: bool = False,
    forward: bool = False,
    between: tuple[QuantityLike, QuantityLike] | None = None,
    discard: QuantityLike | None = None,
    carried_work: bool = False,
) -> PullsOrWindows:
    r"""Read the pulls of one direction from run folders, or from files of any supported format.

    It reads openneq's own files, the output of GROMACS, PLUMED, Colvars, NAMD, AMBER and LAMMPS,
    WHAM metadata files, and tables in text, CSV or .npy. Files whose traps stand still are read as
    umbrella windows. The format is told from the content, and gzip is unpacked. The options supply
    what a file does not record. One that contradicts the file, or that no file has a use for, is
    refused.

    A quantity is text with a unit, an OpenMM quantity, or a number in nm, rad, ps, K and kJ/mol.

    Parameters
    ----------
    path : str, path or iterable of them
        A file, a run folder or a wildcard pattern, or several of them.
    reverse : bool
        Read the reverse pulls: a run folder gives those, and the trap in other engines' files
        moves against `velocity`.
    temperature : float, str or Quantity, optional
        The temperature of the runs, in K. It is needed unless the files record it, or the work
        is in kT.
    format : str, optional
        Overrides the detection: "openneq", "gromacs", "plumed", "colvars", "namd", "lammps",
        "amber-jar", "amber-nfe", "amber-umbrella", "wham" or "table".
    input_energy_unit : str, optional
        The unit of energies in a file that does not record it, such as "kcal/mol" or "kT". With
        "reduced", `temperature` is kT in the file's unit, and the pulls come back in kT.
    input_cv_unit : str, optional
        Likewise for the collective variable (CV): "nm", "A", "deg", "rad" or "none".
    input_time_unit : str, optional
        Likewise for the time: "fs", "ps" or "ns".
    velocity : float, str or Quantity, optional
        The velocity of the forward trap, with its sign, in nm/ps or rad/ps.
    spring_constant : float, str or Quantity, optional
        k in ½k(CV − centre)², in kJ/mol/nm² or kJ/mol/rad².
    timestep : float, str or Quantity, optional
        The time step, in ps, for files that count steps. In a table with neither time nor steps,
        it is the time between rows.
    coordinate : int or str, optional
        Which of several CVs in another engine's file to follow: its number, counted from 1, or
        its name. That is the name in the file (a PLUMED argument, a Colvars variable, a column
        of a table), or the one that openneq gives it, such as "distance" or "cv 2".
    columns : str, optional
        What the columns of a table hold, by name or by number from 1, as in
        "time=1,center=2,cv=3,work=4". It adds to what the header says.
    negate_reverse : bool
        The reverse work is stored with the sign of the forward direction, as pmx does.
    parts : bool
        The files are successive parts of one restarted trajectory.
    forward : bool
        Ask for the forward pulls alone. They are the default too, but then with a warning if the
        input also has reverse ones.
    between : pair of float, str or Quantity, optional
        Cut every pull to this range of the trap centre, in nm or rad. Curves of unequal length
        and spacing are interpolated.
    discard : float, str or Quantity, optional
        How much of the start of each umbrella window to leave out at least: a time in ps, or a
        share such as "10 %". Rows that are plainly not in equilibrium are left out in any case,
        unless this is 0.
    carried_work : bool
        The files hold only the end of each pull, but their work counts from its start. The
        result then has the total works alone.

    Returns
    -------
    PathEnsemble or WindowSamples
        The pulls, or the samples of umbrella windows, in nm, rad, ps and kJ/mol, or in kT without
        a temperature. What had to be assumed or put right is in its `metadata["notes"]`.

    Raises
    ------
    InputError
        If a file cannot be read, or the files do not share one protocol.

    Examples
    --------
    >>> from pathlib import Path
    >>> import openneq
    >>> header = "center (A),work (kcal/mol)\n"
    >>> _ = Path("pull1.csv").write_text(header + "5,0\n6,0.4\n7,1.0\n")
    >>> _ = Path("pull2.csv").write_text(header + "5,0\n6,0.6\n7,2.0\n")
    >>> pulls = openneq.load("pull*.csv", temperature=300)
    >>> pulls.center
    array([0.5, 0.6, 0.7])
    >>> pulls.total_work
    array([4.184, 8.368])
    """
    arguments = dict(locals())
    options = Options(**{field.name: arguments[field.name] for field in fields(Options)})
    paths = as_paths(path)
    if not paths:
        raise InputError("load was given no files.")
    if forward and reverse:
        raise InputError("load gives one direction. Pass forward=True or reverse=True, not both.")
    if negate_reverse and not reverse:
        raise InputError("negate_reverse applies to reverse pulls. Pass reverse=True with it.")
    for folder in filter(Path.is_dir, paths if reverse else ()):
        if not files_of(folder)[1]:
            raise InputError(f"{folder} holds no reverse pulls.")
    inputs = read_sides([], paths, options) if reverse else read_sides(paths, [], options)
    if not (forward or reverse) and inputs.forward is not None and inputs.reverse:
        warn_harmless(
            "The input holds both directions, and these are only the forward pulls. Pass "
            f"reverse=True for the {len(inputs.reverse)} in reverse, or forward=True to ask for "
            "the forward ones."
        )
    ensemble = inputs.reverse if inputs.forward is None else inputs.forward
    assert ensemble is not None
    for note in inputs.notes:
        logging.getLogger("openneq").info(note)
    return ensemble._with_metadata(notes="\n".join(inputs.notes))
