"""Both directions written as openneq's own files, one for each."""

from pathlib import Path

from openneq.data.windows import PullsOrWindows
from openneq.errors import InputError
from openneq.io.inputs import Inputs
from openneq.io.native.run_folder import reverse_file
from openneq.io.native.writer import check_is_new, write_ensemble


def write(inputs: Inputs, path: Path) -> dict[Path, PullsOrWindows]:
    """Write all of the files or none, and return what each holds. Nothing is overwritten."""
    if path.is_dir():
        raise InputError(
            f"{path} is a folder. Name the file to write, such as {path / 'pulls.nc'}."
        )
    files = {}
    if inputs.forward is not None:
        direction = None if inputs.reverse is None else "forward"
        files[path] = inputs.forward._with_metadata(direction=direction)
    if inputs.reverse is not None:
        target = reverse_file(path) if files else path
        files[target] = inputs.reverse._with_metadata(direction="reverse")
    for target in files:
        check_is_new(target)
    notes, written = "\n".join(inputs.assumptions), []
    try:
        for target, ensemble in files.items():
            seeds = [inputs.seeds.get(key, 0) for key in ensemble.ids]
            write_ensemble(target, ensemble._with_metadata(notes=notes), seeds or 0)
            written.append(target)
    except BaseException:
        for target in written:
            target.unlink()
        raise
    return files
