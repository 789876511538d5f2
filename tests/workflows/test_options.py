from typing import get_type_hints

import openneq
from openneq.workflows.options import StudyOptions

AUTO = {"target_error", "budget", "time_limit"}


def test_the_options_are_the_keywords_of_run_ensemble():
    hints = get_type_hints(openneq.run_ensemble)
    given = ("system", "positions", "protocol", "output", "return")
    ours = {k: v for k, v in get_type_hints(StudyOptions).items() if k not in AUTO}
    assert ours == {k: v for k, v in hints.items() if k not in given}
    assert get_type_hints(StudyOptions).keys() & get_type_hints(openneq.converge).keys() >= AUTO
