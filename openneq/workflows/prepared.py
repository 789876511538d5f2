"""The structure that a study has prepared, as its output folder keeps it."""

from dataclasses import dataclass
from pathlib import Path

from openneq.building.files import whole_pdb
from openneq.errors import InputError
from openneq.io.native.run_folder import PREPARED, STATE
from openneq.protocols.values import digest
from openneq.simulation.store.manifest import check_free, is_begun, refusal
from openneq.simulation.store.own_files import is_users, write_own

_REMARK = "REMARK   1 PREPARED BY OPENNEQ FROM"


@dataclass(frozen=True)
class PreparedFile:
    """A run goes on with the structure that it began with, which another OpenMM might not give."""

    output: Path
    origin: str  # all that the structure is made from

    def read(self) -> str | None:
        """The text that the run began with, or None if the structure has to be built."""
        check_free(self.output)
        file = self.output / PREPARED
        if not is_begun(self.output):
            if is_users(file, self.output):
                raise InputError(f"{file} exists already. Choose another output folder.")
            return None
        if not file.exists():
            return None
        text = whole_pdb(file)
        if text is None or not text.startswith(_REMARK):
            raise InputError(f"{file} is damaged. Remove it, and the same command builds it again.")
        if not text.startswith(self._remark):
            reason = f"its {PREPARED} is not from this structure and [prepare] table"
            raise refusal(self.output, reason)
        return text

    def keep(self, structure: str) -> str:
        """Gives the text of the file. A folder that is begun gets it only from `restore`."""
        text = self._remark + structure
        if not is_begun(self.output):  # another shard may have been quicker
            self.output.mkdir(parents=True, exist_ok=True)
            write_own(self.output / PREPARED, text, self.output)
        return text

    @property
    def cache_folder(self) -> Path | None:
        """Where shards share their relaxed water. Nothing is added to what may be another study."""
        folder = self.output / STATE
        return folder if not is_begun(self.output) or any(folder.glob("water-*.pdb")) else None

    @property
    def _remark(self) -> str:
        return f"{_REMARK} {digest(self.origin)}\n"


def restore(output: Path, text: str) -> None:
    """Writes a missing file again, once the run has taken its structure for its own."""
    if not (output / PREPARED).exists():
        write_own(output / PREPARED, text, output)


def is_altered(output: Path) -> bool:
    """Whether the file is missing, or is not as it was written."""
    return not (output / PREPARED).exists() or is_users(output / PREPARED, output)
