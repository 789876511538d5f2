"""A summary as plain text for a terminal."""

import textwrap
from collections.abc import Sequence

from openneq.analysis import Profile, Summary
from openneq.report.blocks import Block, Figure, Headline, Remarks, TextTable
from openneq.report.sections import answers_first, with_curves
from openneq.report.wording import WIDTH, bullets, paragraphs, table


def to_text(summary: Summary, **curves: Profile) -> str:
    """Give a summary as the text that `openneq analyze` prints.

    The answer comes first, then the work, the other estimators, the curves and the notes.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`. Energies are given in its unit.
    **curves : Profile
        Further curves, such as `friction=curve`. They follow the profile and the PMF.

    Returns
    -------
    str
        The text, without a final line end.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(10, 2, 100)
    >>> summary = analysis.summarize(PathEnsemble(work, temperature=300))
    >>> print(report.to_text(summary))
    ΔF = 9.4... kJ/mol by ...
    95 % interval: ...
    Verdict: reliable
    ...
    """
    sections = answers_first(with_curves(summary, curves))
    blocks = [block for section in sections for block in section.blocks()]
    if summary.notes:
        blocks.append(Remarks("Notes", summary.notes))
    return paragraphs(map(_lines, blocks))


def _lines(block: Block | None) -> list[str]:
    match block:
        case Headline():
            answer = f"{block.answer} {block.source}".strip()
            return [answer, *block.details, f"Verdict: {block.verdict}", *bullets(block.reasons)]
        case TextTable():
            return _table(block)
        case Figure():
            return _lines(block.table)
        case Remarks():
            return [*textwrap.wrap(block.title, WIDTH), *bullets(block.items)]
    return []


def _table(block: TextTable) -> list[str]:
    """Its rows stand indented below its title, or else below its header."""
    rows = [_indented(row) for row in block.rows]
    if block.title:
        title = f"{block.title}: {block.verdict}" if block.verdict else block.title
        lines = [title, *bullets(block.reasons), *table([_indented(block.header), *rows])]
    else:
        lines = table([block.header, *rows]) + bullets(block.reasons)
    wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return lines + [wrapper.fill(footnote) for footnote in block.footnotes]


def _indented(row: Sequence[str]) -> Sequence[str]:
    """The mark of a footnote stands in the margin."""
    return row if row[0].startswith("* ") else (f"  {row[0]}", *row[1:])
