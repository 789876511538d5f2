"""The report's annotations name real types, without costing the import of matplotlib."""

import subprocess
import sys
from typing import Any, get_type_hints

import pytest
from matplotlib.axes import Axes

from openneq import report


@pytest.mark.parametrize("name", report.__all__)
def test_annotations_resolve(name):
    hints = get_type_hints(getattr(report, name))
    assert Any not in hints.values()
    assert (hints["return"] is Axes) == name.startswith("plot_")


@pytest.mark.slow
def test_help_does_not_load_matplotlib():
    code = (
        "import pydoc, sys, openneq.report; pydoc.render_doc(openneq.report); "
        "sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
