"""A methods paragraph that says what the data records, and the papers to cite for it."""

import re

from openneq.analysis import Summary
from openneq.report.drawing import require
from openneq.report.references import PAPERS
from openneq.report.sections import sections_of
from openneq.report.wording import printable


def methods_paragraph(summary: Summary) -> str:
    """Draft the methods paragraph of a manuscript, with the papers to cite.

    It says only what the files record. Add the rest, such as the system and the force field.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`. Energies are given in its unit.

    Returns
    -------
    str
        The paragraph, a blank line, and the numbered references, one to a line.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(10, 2, 100)
    >>> summary = analysis.summarize(PathEnsemble(work, temperature=300), estimator="jarzynski")
    >>> print(report.methods_paragraph(summary))
    The analysis, with openneq ..., used 100 trajectories at 300 K. The free-energy
    difference, by Jarzynski's equality [1], was ... kJ/mol (standard error; ...).
    <BLANKLINE>
    [1] C. Jarzynski, Phys. Rev. Lett. 78, 2690 (1997).
    """
    require(summary, Summary, "methods_paragraph")
    numbers: dict[str, int] = {}  # of the papers, in the order in which they are cited

    def numbered(key: re.Match[str]) -> str:
        return f"[{numbers.setdefault(key[1], len(numbers) + 1)}]"

    def cite(text: str) -> str:
        return re.sub(r"<(\w+)>", numbered, text).replace("] [", ", ")

    said = " ".join(words for section in sections_of(summary) for words in section.methods(cite))
    papers = [f"[{number}] {PAPERS[key]}" for key, number in numbers.items()]
    return printable("\n".join([" ".join(said.split()), "", *papers]))
