"""The runs that each format version keeps a killed folder of, and where each was killed.

`python killed_runs.py NAME FOLDER` writes one with whichever openneq is on the path.
"""

import os
import signal
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2]))

from toys import (
    DIMER_POSITIONS,
    dimer,
    dimer_protocol,
    dimer_topology,
    run_dimer,
    write_dimer_study,
)

import openneq
from openneq import Schedule

PULLS = 4
FAST_THEN_HELD = dimer_protocol(Schedule.piecewise([0, 2, 2.1, 3], [0.5, 0.55, 0.9, 0.9]))


def study(folder, **options):
    return openneq.run_study(folder / "study.toml", folder, workers=1, pack=2, **options)


def multistep(folder):
    protocol = dimer_protocol(Schedule.multistep(0.5, 0.7, 1.2, steps=3, hold=0.4))
    return run_dimer(folder, protocol, trajectories=PULLS, direction="both", frames=20, pack=2)


def piecewise(folder):
    options = {"direction": "forward", "frames": None, "pack": 2}
    options |= {"saved_frames": 5, "topology": dimer_topology()}
    return run_dimer(folder, FAST_THEN_HELD, trajectories=PULLS, **options)


def windows(folder):
    schedule = Schedule.umbrella(0.5, 0.7, 3, windows=4, hold=0.5, exchange=True)
    return run_dimer(folder, dimer_protocol(schedule), trajectories=1, frames=None)


def auto(folder):
    given = dimer(), DIMER_POSITIONS, openneq.cvs.Distance(0, 1), 0.5, 0.7, folder
    options = {"temperature": 300, "friction": 10, "seed": 1, "workers": 1}
    return openneq.converge(*given, target_error=0.1, budget=50, **options)


WINDOW_RUNS = {"windows": windows, "auto": auto}
RUNS = {
    "study": (study, "pull"),
    "multistep": (multistep, "undo"),
    "piecewise": (piecewise, "pull"),
}


def run_until_killed(name, folder):
    from openneq.simulation.parallel import stages
    from openneq.simulation.store.folder import Folder

    (run, stage), keep, options = RUNS[name], Folder.keep, {}

    def keep_or_die(self, outcome):
        keep(self, outcome)
        task = outcome.task
        if (
            all(self.stored.values())
            and task.stage == stage
            and task.tally
            and task.tally.frame > 3
        ):
            os.kill(os.getpid(), signal.SIGKILL)

    # Frequent checkpoints fall inside pulls that are brief enough for a test.
    Folder.keep, stages.CHECKPOINT_UNITS = keep_or_die, 12_000
    folder.mkdir(parents=True)
    if name == "study":
        changes = (
            ("trajectories = 6", f"trajectories = {PULLS}"),
            ("[sampling]", "frames = 21\n\n[sampling]"),
        )
        text = write_dimer_study(folder, *changes).read_text()
        options["metadata"] = {"study_text": text, "study_folder": "."}  # no path of this machine
    run(folder, **options)


def sample_until_killed(name, folder):
    from openneq.simulation.exchange.state import ExchangeState
    from openneq.simulation.parallel import stages

    save = ExchangeState.save

    def save_or_die(self, path):
        save(self, path)
        if self.taken > 22:
            os.kill(os.getpid(), signal.SIGKILL)

    ExchangeState.save, stages.CHECKPOINT_UNITS = save_or_die, 12_000
    WINDOW_RUNS[name](folder)


if __name__ == "__main__":
    killed = sample_until_killed if sys.argv[1] in WINDOW_RUNS else run_until_killed
    killed(sys.argv[1], Path(sys.argv[2]))
