"""`openneq demo`."""

import argparse
import logging
from pathlib import Path

from openneq.cli.analyze import analyze_folder
from openneq.cli.run import add_hardware_arguments, run
from openneq.files import write_text
from openneq.io.native import netcdf
from openneq.io.native.run_folder import STATE, pulls_file, with_records
from openneq.simulation.store.own_files import note_written, own_name
from openneq.study.builtin import builder, find_study, studies

log = logging.getLogger("openneq")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        nargs="?",
        default="deca-alanine",
        metavar="NAME",
        help=f"{', '.join(studies())} (default: %(default)s)",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: demo-NAME")
    add_hardware_arguments(parser)


def main(arguments: argparse.Namespace) -> None:
    study = find_study(arguments.name)
    output = arguments.output or Path(f"demo-{arguments.name.replace('/', '-')}")
    run(_as_begun(study, output), output, arguments)
    unit = builder(study.parent.name).get("ENERGY_UNIT", "kJ/mol")
    report = own_name(output / "report.html", output)
    analyze_folder(output, f"--energy-unit={unit}", f"--report={report}")
    if report.is_file():
        note_written(report, report.name, output)
    log.info(f"The plots are in {report}.")


def _as_begun(study: Path, output: Path) -> Path:
    """A demo that an earlier release began goes on with the study that it had then."""
    file = pulls_file(output, "forward")
    if not file.exists() or study.stem != "quick":
        return study
    recorded = with_records(netcdf.read_layout(file), file).provenance.studies
    if not recorded:
        return study
    is_demo = Path(recorded[0].folder).parts[-2:] == study.parent.parts[-2:]
    current = {path.read_text("utf-8") for path in studies().values()}
    if not is_demo or recorded[0].text in current:
        return study
    (output / STATE).mkdir(exist_ok=True)
    earlier = output / STATE / "study.toml"
    write_text(earlier, recorded[0].text)
    return earlier
