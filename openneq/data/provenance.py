"""What a file's header says of how its pulls were made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import tau

from openneq.data.records.auto import AutoRun
from openneq.data.records.header import Records
from openneq.data.records.protocol import ProtocolRecord, TermRecord
from openneq.data.records.studies import StudyFile, studies_of
from openneq.english import plural


@dataclass(frozen=True, repr=False)
class ProtocolTerm:
    """A collective variable or a restraint of a recorded protocol.

    Attributes
    ----------
    kind : str
        Such as "distance", "dihedral" or "positions".
    groups : tuple of frozenset of int
        The groups of atoms that it acts on, with indices counted from 0.
    period : float or None
        The period of a periodic collective variable, in rad or nm.
    """

    kind: str
    groups: tuple[frozenset[int], ...] = ()
    period: float | None = None

    def __repr__(self) -> str:
        sizes = " + ".join(str(len(group)) for group in self.groups)
        atoms = f" on {sizes} {plural('atom', sum(map(len, self.groups)))}" if sizes else ""
        period = f", period {self.period:.6g}" if self.period else ""
        return f"<ProtocolTerm: {self.kind}{atoms}{period}>"


@dataclass(frozen=True, repr=False)
class Provenance:
    """How pulls were made, as far as their file records it.

    It is the `provenance` of a `PathEnsemble`. What is not recorded is None or empty, as nearly
    everything is for the output of other engines. Pooled runs may give several values.

    Attributes
    ----------
    direction : str or None
        "forward", "reverse", or None where the pulls are not marked.
    platforms : tuple of str
        The OpenMM platforms that ran them.
    spacing : float or None
        The time between starting states, in ps. Of pooled runs, the longest.
    equilibration : float or None
        The time before the first starting state, in ps. Of pooled runs, the longest.
    studies : tuple of StudyFile
        The study files that they were run from, each with its `text` and its `folder`.
    cvs : tuple of ProtocolTerm
        The pulled collective variables, each with its `kind`, its `groups` of atoms and its
        `period`.
    restraints : tuple of ProtocolTerm
        The restraints.
    recorded : mapping of str to ProtocolTerm
        The collective variables that were recorded without being pulled, by name.
    auto : AutoRun or None
        For the result of a run that steered itself, what that chose and how far it came.
    records : object
        The rest of the header, for openneq's own use. It may change between releases.

    Examples
    --------
    >>> from openneq import PathEnsemble
    >>> header = {"direction": "forward", "platform": "CUDA", "spacing": "0.05 ns"}
    >>> PathEnsemble([3.1, 4.7], metadata=header).provenance
    Provenance(direction='forward', platforms=('CUDA',), spacing=50.0)
    """

    direction: str | None = None
    platforms: tuple[str, ...] = ()
    spacing: float | None = None
    equilibration: float | None = None
    studies: tuple[StudyFile, ...] = ()
    cvs: tuple[ProtocolTerm, ...] = ()
    restraints: tuple[ProtocolTerm, ...] = ()
    recorded: Mapping[str, ProtocolTerm] = field(default_factory=dict)
    auto: AutoRun | None = None
    records: Records = field(default=Records({}), compare=False)

    def __repr__(self) -> str:
        known = {name: value for name, value in vars(self).items() if value not in (None, (), {})}
        del known["records"]
        return f"Provenance({', '.join(f'{name}={value!r}' for name, value in known.items())})"

    @classmethod
    def of(cls, metadata: Mapping[str, str]) -> Provenance:
        """Read the text of a file's header. What is damaged in it counts as not recorded.

        Parameters
        ----------
        metadata : mapping of str to str
            The `metadata` of a `PathEnsemble`, or the attributes of its NetCDF file.

        Returns
        -------
        Provenance

        Examples
        --------
        >>> Provenance.of({"equilibration": "1 ns", "spacing": "often"})
        Provenance(equilibration=1000.0)
        """
        records = Records(metadata)
        protocol = records.protocol or ProtocolRecord()
        return cls(
            direction=metadata.get("direction"),
            platforms=records.values("platform"),
            spacing=records.longest("spacing"),
            equilibration=records.longest("equilibration"),
            studies=studies_of(metadata),
            cvs=tuple(map(_term, protocol.cv)),
            restraints=tuple(map(_term, protocol.restraints)),
            recorded={name: _term(cv) for name, cv in protocol.record.items()},
            auto=records.auto,
            records=records,
        )


def _term(record: TermRecord) -> ProtocolTerm:
    groups = record.groups if record.atoms is None else (record.atoms,)
    period = tau if record.kind == "dihedral" else record.period
    return ProtocolTerm(record.kind, tuple(map(frozenset, groups)), period)
