"""Files as people really have them: the right result, a warning, or a refusal by name."""

import gzip
import os
import re
import threading
import warnings
from pathlib import Path

import engine_output as out
import netCDF4
import numpy as np
import pytest
from engine_output import ENGINES, WINDOWS, Toy
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import openneq
from openneq import InputError, OpenNEQWarning
from openneq.io import text as text_files

TOYS = [Toy(0.02), Toy(0.0123457), Toy(0.03)]
every_engine = pytest.mark.parametrize("engine", ENGINES)
seeded = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=80)

SAVED_AS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "Windows": lambda text: text.replace("\n", "\r\n"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: "\n \n" + text.replace("\n", "\n\n"),
    "upper case": lambda text: text.upper(),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", re.sub(r",(?! )", ";", text)),
    "Fortran": lambda text: re.sub(r"(\.\d+)(?=[\s,])", r"\1D+00", text),
    "zeros after a crash": lambda text: text + "\0" * 100,
}


@every_engine
@pytest.mark.parametrize("form", SAVED_AS)
def test_another_way_of_saving_gives_the_same_result(read, engine, form):
    write, options = ENGINES[engine]
    clean = read(write(TOYS[0]), **options)
    saved = read(SAVED_AS[form](write(TOYS[0])), **options)
    for name in ("work", "center", "cv", "spring_constant"):
        assert_array_equal(getattr(saved, name), getattr(clean, name))


def other_files(kind):
    """Those of umbrella windows or of a switch, by their names."""
    if kind == "dhdl":
        return {"dhdl.xvg": out.dhdl(TOYS[0].time, TOYS[0].force)}
    return WINDOWS[kind](out.windows(np.random.default_rng(0), [0.5, 0.54, 0.58], rows=30))


def read_others(read, files):
    for name, content in files.items():
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read({"metadata": files["metadata"]} if "metadata" in files else files)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*WINDOWS, "dhdl"])
@pytest.mark.parametrize("form", SAVED_AS)
def test_windows_and_switches_saved_in_another_way(read, kind, form):
    clean = read_others(read, files := other_files(kind))
    saved = {name: SAVED_AS[form](text) for name, text in files.items()}
    # A path must keep its case, and settings their numbers as the engine reads them.
    kept = {"upper case": "metadata", "decimal commas": "mdp|disang", "Fortran": "mdp"}.get(form)
    saved |= {name: text for name, text in files.items() if kept and re.search(kept, name)}
    found = read_others(read, saved)
    for name in ("work" if kind == "dhdl" else "window", "center", "cv", "spring_constant"):
        assert_array_equal(getattr(found, name), getattr(clean, name))


@every_engine
def test_a_title_above_the_header(read, engine):
    write, options = ENGINES[engine]
    with warnings.catch_warnings(action="ignore"):
        pulls = read("Pull number 1, March 2024\n" + write(TOYS[0]), **options)
    assert_allclose(pulls.work[0], TOYS[0].work, atol=1e-4)


@pytest.mark.slow
@every_engine
def test_a_file_cut_at_any_byte_is_never_misread(read, engine):
    write, options = ENGINES[engine]
    text = write(TOYS[1])
    whole = read(text, **options).work[0]
    for end in range(len(text) - 130, len(text)):
        with warnings.catch_warnings(action="ignore"):
            work = read(text[:end], **options).work[0]
        assert len(work) >= 30
        assert_allclose(work, whole[: len(work)], rtol=0, atol=1e-12, err_msg=text[:end][-40:])


@every_engine
@pytest.mark.parametrize(("field", "cause"), [("*******", "overflowed"), ("nan", "finite")])
def test_a_number_that_is_none_is_named_with_its_line(read, engine, field, cause):
    write, options = ENGINES[engine]
    rows = write(TOYS[0]).split("\n")
    rows[20] = re.sub(r"[-+.\de]+(\s*(kcal/mol)?)$", rf"{field}\1", rows[20])
    with pytest.raises(InputError, match=f"pull0, line 21: .*{cause}"):
        read("\n".join(rows), **options)


@every_engine
def test_an_unfinished_pull_among_others_is_left_out_by_name(read, engine):
    write, options = ENGINES[engine]
    texts = [write(toy) for toy in TOYS]
    with pytest.warns(OpenNEQWarning) as caught:
        pulls = read(texts[0], texts[1][: len(texts[1]) // 2], texts[2], **options)
    assert any("pull1 stopped early" in str(warning.message) for warning in caught)
    assert pulls.labels == ("pull0", "pull2")


@every_engine
def test_copies_and_empty_files_are_not_counted(read, engine):
    write, options = ENGINES[engine]
    with pytest.warns(OpenNEQWarning, match="pull2 is the same trajectory as pull0"):
        assert len(read(write(TOYS[0]), write(TOYS[1]), write(TOYS[0]), **options)) == 2
    with pytest.warns(OpenNEQWarning, match="given twice"):
        assert len(openneq.load(["pull0", Path.cwd() / "pull0"], temperature=300, **options)) == 1
    with pytest.warns(OpenNEQWarning, match="pull1 is empty"):
        assert len(read(write(TOYS[0]), "", **options)) == 1
    with pytest.raises(InputError, match="pull0 is empty"):
        read("\n", **options)


@every_engine
def test_unequal_output_intervals_keep_the_common_frames(read, engine):
    write, options = ENGINES[engine]
    with pytest.warns(OpenNEQWarning, match="output intervals differ"):
        pulls = read(write(Toy(0.01, rows=81)), write(TOYS[0]), **options)
    assert_allclose(pulls.work, [Toy(0.01).work, TOYS[0].work], atol=1e-4)


@pytest.mark.parametrize("engine", [name for name in ENGINES if name != "gromacs"])
@pytest.mark.parametrize(
    ("odd", "cause"),
    [
        (Toy(-0.01, 0.7, 0.5), "In pull2, the trap moves the opposite way"),
        (Toy(0.01, 0.5, 0.9), "pull2"),
        (Toy(0.01, 1.5, 1.7), "traps start at"),
    ],
)
def test_a_pull_of_another_protocol_is_refused_by_name(read, engine, odd, cause):
    write, options = ENGINES[engine]
    with pytest.raises(InputError, match=cause):
        read(write(TOYS[0]), write(TOYS[1]), write(odd), **options)


@pytest.mark.parametrize(
    ("write", "settings", "options"),
    [
        (out.pullf, {}, {"velocity": "0.05 nm/ps"}),
        (out.pullf, {"pull.mdp": out.mdp(TOYS[0])}, {}),
        (lambda toy: out.dhdl(toy.time, toy.force), {}, {}),
        (lambda toy: f"{toy.total}\n{toy.total + 1}\n", {}, {}),
    ],
)
def test_files_do_not_show_their_direction_but_names_can(read, write, settings, options):
    first, second = map(write, TOYS[:2])
    with pytest.raises(InputError, match="rev1 is named like a reverse pull"):
        read({"a1": first, "rev1": second} | settings, **options)
    with pytest.raises(InputError, match="fwd1 is named like a forward pull"):
        read({"fwd1": first, "b1": second} | settings, reverse=True, **options)
    assert len(read({"rev1": first, "rev2": second} | settings, **options)) >= 2


def test_traps_that_start_at_each_replicas_cv_are_warned_of(read):
    with pytest.warns(OpenNEQWarning, match="start at different places"):
        pulls = read(out.plumed(Toy(0.01, 0.49, 0.69)), out.plumed(Toy(0.02, 0.51, 0.71)))
    assert_allclose(pulls.center, TOYS[0].center)


def test_formats_are_not_mixed(read):
    with pytest.raises(InputError, match="pull0 as plumed and pull1 as colvars"):
        read(out.plumed(TOYS[0]), out.colvars(TOYS[1]))


def test_times_out_of_all_order(read):
    with pytest.raises(InputError, match="pull0"), warnings.catch_warnings(action="ignore"):
        text = out.xvg("Pull force", "Force", [3, 0, 0.5, 1, 1e29, 2, 2.5, 3.5], range(8))
        read(text, out.pullf(TOYS[0]), **ENGINES["gromacs"][1])


def test_a_truncated_archive(read):
    with pytest.raises(InputError, match="truncated gzip"):
        read(gzip.compress(out.plumed(TOYS[0]).encode())[:-20])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("rows", [3, 9000])
def test_a_table_with_an_angstrom_sign_in_every_row(read, encoding, rows):
    body = "".join(f"{5 + row / 1000:.3f} Å,{row}\n" for row in range(rows))
    with warnings.catch_warnings(record=True, action="always") as caught:
        pulls = read(f"center,work\n{body}".encode(encoding))
    assert_allclose(pulls.center, 0.5 + np.arange(rows) / 10000)
    assert any("windows-1252" in str(w.message) for w in caught) == (encoding == "cp1252")


def test_an_encoding_that_the_text_only_mentions_is_not_taken():
    text = "# Exported with encoding=cp1252, and then saved again as it is now.\n# z in Å\n1.5\n"
    assert text_files.to_text(text.encode(), "saved") == text


def test_the_start_of_a_file_may_end_within_a_character():
    start = "# z in Å\n1.5000\n# Å".encode()[:-1]
    assert text_files.to_text(start, "start", is_whole=False).startswith("# z in Å\n1.5")


def test_an_unknown_code_page_matters_only_where_its_characters_do(read):
    with pytest.warns(OpenNEQWarning, match="not UTF-8"):
        assert read("# 引っ張り、仕事\n1\n2\n".encode("cp932")).total_work.tolist() == [1, 2]
    with pytest.warns(OpenNEQWarning, match="not UTF-8"), pytest.raises(InputError, match="unit"):
        read("center (Å),work\n5,0\n7,1\n".encode("mac-roman"))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe():
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_text, args=("1\n2\n",), daemon=True).start()
    assert openneq.load("pipe").total_work.tolist() == [1, 2]


class TestLimits:
    def test_size_on_disk(self):
        with Path("huge").open("wb") as file:
            file.write(b"1.5\n" * 20000)
            file.truncate(text_files.MAX_BYTES + 1)
        with pytest.raises(InputError, match="limit of 1024 MiB"):
            openneq.load("huge")

    def test_unpacked_size(self):
        (path := Path("packed")).write_bytes(gzip.compress(b"1\n" * 5000))
        assert text_files.decode(path, limit=10000) == "1\n" * 5000
        with pytest.raises(InputError, match="limit"):
            text_files.decode(path, limit=9999)

    def test_lines(self, read, monkeypatch):
        with pytest.raises(InputError, match="line over the limit"):
            read("1\n" + "1," * text_files.MAX_LINE_LENGTH)
        monkeypatch.setattr(text_files, "MAX_LINES", 10)
        with pytest.raises(InputError, match="limit of 10 lines"):
            read("1\n" * 11)

    def test_restarts(self, read):
        with pytest.raises(InputError, match="limit of 1,000"):
            read("time,work\n" + "0,0\n" * 2000)

    def test_declared_netcdf_dimensions(self):
        with netCDF4.Dataset("vast.nc", "w") as file:
            file.openneq_format_version = 1
            file.createDimension("trajectory", 10**6)
            file.createDimension("frame", 10**6)
            file.createVariable("work", "f8", ("trajectory", "frame"), chunksizes=(1, 10))
        with pytest.raises(InputError, match="over the limit"):
            openneq.load("vast.nc")


SCRAPS = [b"", b"\n", b" ", b"-", b",", b";", b"#", b"(", b'"', b"0", b"9e99", b"e29", b"\xff"]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 5, 60, 9999]), st.sampled_from(SCRAPS)),
    min_size=1,
    max_size=4,
)


def damaged(data, edits):
    for place, length, scrap in edits:
        at = int(place * len(data))
        data = data[:at] + scrap + data[at + length :]
    return data


def assert_result_or_refusal(read, *contents, **options):
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", OpenNEQWarning)
        try:
            found = read(*contents, **options)
            assert np.isfinite(found.cv if found.kind == "umbrella" else found.work).all()
        except InputError as error:
            assert 10 < len(str(error)) < 1000


@pytest.mark.slow
@every_engine
@seeded
@given(edits=EDITS, company=st.booleans(), parts=st.booleans())
def test_damaged_text(read, engine, edits, company, parts):
    write, options = ENGINES[engine]
    contents = [damaged(write(Toy(rows=9)).encode(), edits), write(Toy(0.01, rows=9))]
    assert_result_or_refusal(read, *contents[: 1 + company], parts=parts, **options)


@seeded
@given(edits=EDITS, victim=st.integers(0, 2), count=st.integers(2, 3))
def test_damaged_gromacs_companions(read, edits, victim, count):
    contents = [write(Toy(rows=9)).encode() for write in (out.pullx, out.pullf, out.mdp)]
    contents[victim] = damaged(contents[victim], edits)
    assert_result_or_refusal(read, *contents[:count])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plumed", "colvars", "amber", "wham", "gromacs forces", "dhdl"])
@settings(seeded, max_examples=40)
@given(edits=EDITS, victim=st.integers(0, 5))
def test_damaged_windows_and_switches(read, kind, edits, victim):
    files = other_files(kind)
    name = list(files)[victim % len(files)]
    files[name] = damaged(files[name].encode(), edits)
    assert_result_or_refusal(read_others, read, files)


@seeded
@given(edits=EDITS, name=st.sampled_from(["clean.npy", "clean.nc"]))
def test_damaged_binary_files(read, edits, name):
    if not Path(name).exists():
        np.save("clean.npy", [TOYS[0].work, TOYS[1].work])
        openneq.save(openneq.load("clean.npy", temperature=300), "clean.nc")
    assert_result_or_refusal(read, damaged(Path(name).read_bytes(), edits))
