import numpy as np
import pytest
from toys import DIMER_DELTA_F, DIMER_POSITIONS, assert_near, dimer, dimer_protocol, run_dimer

import openneq
from openneq import InputError, Schedule, analysis
from openneq.protocols.description import describe

OPTIONS = {"temperature": 300, "friction": 10, "equilibration": 2, "spacing": 1, "workers": 1}
LOPSIDED = dimer_protocol(Schedule.multistep(0.5, 0.7, 0.3, steps=[0.52, 0.54], hold=1))


def adapt(folder, protocol=LOPSIDED, **options):
    return openneq.adapt_steps(dimer(), DIMER_POSITIONS, protocol, folder, **OPTIONS | options)


@pytest.mark.slow
def test_steps_come_out_about_equal_and_production_is_fresh(tmp_path, cli):
    adapted = adapt(tmp_path, trajectories=100, max_steps=12, seed=1)
    assert describe(adapt(tmp_path, trajectories=100, max_steps=12)) == describe(adapted)
    pulls, pilot = (
        run_dimer(tmp_path, adapted, trajectories=300).forward,
        openneq.load(tmp_path / "pilot-1"),
    )
    before, after = (analysis.step_works(each).var(axis=0) for each in (pilot, pulls))
    assert after.max() / after.mean() < 2 < before.max() / before.mean()
    assert len(openneq.load(tmp_path)) == 300
    assert not np.isin(pulls.cv[:, 0], pilot.cv[:, 0]).any()
    assert_near(analysis.multistep(pulls), DIMER_DELTA_F)


def test_what_cannot_be_adapted_is_refused(tmp_path):
    with pytest.raises(InputError, match="Only a multistep"):
        adapt(tmp_path, dimer_protocol())
    with pytest.raises(InputError, match="Shards"):
        adapt(tmp_path, shard=(0, 2))
    run_dimer(tmp_path)
    with pytest.raises(InputError, match="another study"):
        adapt(tmp_path)
