"""Both directions written as openneq's own files, one for each."""

from dataclasses import replace
from pathlib import Path

from openneq.data.windows import PullsOrWindows
from openneq.errors import InputError
from openneq.io.inputs import Inputs, with_notes
from openneq.io.native.run_folder import reverse_file
from openneq.io.native.writer import write_ensemble


def write(inputs: Inputs, path: Path) -> dict[Path, PullsOrWindows]:
    """Write all of the files or none, and return what each holds. Nothing is overwritten."""
    if path.is_dir():
        raise InputError(
            f"{path} is a folder. Name the file to write, such as {path / 'pulls.nc'}."
        )
    if inputs.forward is not None and inputs.reverse is not None:
        files = {
            path: _marked(inputs.forward, "forward"),
            reverse_file(path): _marked(inputs.reverse, "reverse"),
        }
    elif inputs.reverse is not None:
        files = {path: _marked(inputs.reverse, "reverse")}
    else:
        files = {} if inputs.forward is None else {path: inputs.forward}
    for target in files:
        if target.exists():
            raise InputError(f"{target} exists already. Choose another name, or remove it first.")
    written = []
    try:
        for target, ensemble in files.items():
            seeds = [inputs.seeds.get(key, 0) for key in ensemble.ids]
            write_ensemble(target, with_notes(ensemble, inputs.assumptions), seeds or 0)
            written.append(target)
    except BaseException:
        for target in written:
            target.unlink()
        raise
    return files


def _marked(ensemble: PullsOrWindows, direction: str) -> PullsOrWindows:
    return replace(ensemble, metadata={**ensemble.metadata, "direction": direction})
