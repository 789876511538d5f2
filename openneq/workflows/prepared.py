"""The structure that a study has prepared, as its output folder keeps it."""

from collections.abc import Callable
from pathlib import Path

from openneq.errors import InputError
from openneq.io.native.run_folder import PREPARED
from openneq.io.text import decode
from openneq.protocols.values import digest
from openneq.simulation.store.manifest import check_free, is_begun, refusal
from openneq.simulation.store.own_files import is_users, write_own

_REMARK = "REMARK   1 PREPARED BY OPENNEQ FROM"


def kept(output: Path | None, given: str, prepare: Callable[[], str]) -> str:
    """A run goes on with the structure that it began with, which another OpenMM might not give.

    `given` is all that `prepare` makes the text of a PDB file from.
    """
    remark = f"{_REMARK} {digest(given)}\n"
    if output is None:
        return remark + prepare()
    check_free(output)
    file = output / PREPARED
    if is_begun(output):
        if not file.is_file():
            return remark + prepare()
        if not (stored := decode(file)).startswith(remark):
            raise refusal(output, f"its {PREPARED} is not from this structure and [prepare] table")
        return stored
    if is_users(file, output):
        raise InputError(f"{file} exists already. Choose another output folder.")
    text = remark + prepare()
    if not is_begun(output):  # another shard may have been quicker
        output.mkdir(parents=True, exist_ok=True)
        write_own(file, text, output)
    return text
