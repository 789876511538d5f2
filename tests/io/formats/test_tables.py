from io import BytesIO

import numpy as np
import pytest
from engine_output import KCAL, PICONEWTON, SPRING, Toy, lines
from numpy.testing import assert_allclose

from openneq import InputError, OpenNEQWarning

WORKS = [12.5, -3.25, 100.0, 7.125]
TOY = Toy()


def npy(array):
    np.save(file := BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "12.5\n-3.25\n100\n7.125",
        "# works\n\n12.5\n\n−3.25\n1.0D+02\n+7.125\n\n",
        "12.5, -3.25, 100, 7.125\n",
        "My pulls of 2024\nWORK\n12.5\n-3.25\n100\n7.125\n",
        "a.dat 12.5\nb.dat -3.25\nc.dat 100\nd.dat 7.125\n",
        ",work\n0,12.5\n1,-3.25\n2,100\n3,7.125\n",
        ",0\n0,12.5\n1,-3.25\n2,100\n3,7.125\n",
        "sep=;\nrun;Work (kJ/mol)\n1;12,5\n2;-3,25\n;\n3;100\n4;7,125\n",
        'run,work\n"a, b","12,5"\nc,"-3,25"\nd,100\ne,"7,125"\n',
        "run\twork\tnote\na b\t12.5\tok\nc\t-3.25\t\nd\t100\t\ne\t7.125\t\n",
        "```csv\nrun,work\n-,kJ/mol\na,12.5\nb,-3.25\nc,100\nd,7.125\n```\n",
        'run,"work\n(kJ/mol)",note\n"a #1",12.5,"two\nlines"\nb,-3.25,5" # it\nc,100,\nd,7.125,x\n',
        '# "unclosed\n"my run" "work"\n"a b"\t12.5\nc  -3.25 # "odd"\nd 100\ne 7.125\n',
        npy(WORKS),
        npy(np.array(WORKS, dtype=">f4")[:, None]),
    ],
    ids=range(15),
)
def test_lists_of_total_work(read, content):
    assert read(content).total_work.tolist() == WORKS


def test_the_energy_unit(read):
    assert read("1\n2\n", temperature=None).energy_unit == "kT"
    assert "assumed kJ/mol" in read("1\n2\n").metadata["notes"]
    assert_allclose(read("1\n2\n", input_energy_unit="kT").total_work, [2.494339, 4.988678], 1e-6)
    for header in ("work (kcal/mol)", "work_kcal_per_mol", "W / kcal mol-1", "# in kcal/mol"):
        assert_allclose(read(f"{header}\n1\n2\n").total_work, [KCAL, 2 * KCAL])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1.5\nnan\n2.5\n", "line 2: 'nan' is not a finite"),
        ("*****\n1.5\n2.5\n", "line 1: .* overflowed"),
        ("work\n1.5\n#N/A\n2.5\n", "line 3: '#N/A' is not a number"),
        ("run,work\n1,1.5\n2,\n3,2.5\n", "line 3: a value is missing"),
        ("run,work\na,\nb,1.5\nc,2.5\n", "line 2: a value is missing"),
        ('run,work\n1,"1,234.5"\n2,"2,234.5"\n', "thousands"),
        ("run;work\n1;1,5\n2;2.5\n", "one decimal mark"),
        ("work\nabout 1.5\n2.5\n3.5\n", "line 2"),
        ("run,direction,work\n", "no rows"),
        ("1 2.5\n2 3.5\n3 1.5\n", "columns="),
        ("time,work\n1,20.5\n2,19.5\n3,21.5\n", 'columns="work=2"'),
        ("Dear reader,\nthis is prose.\n", "no numbers"),
        ('work,note\n1.5,a\n2.5,"b\n3.5,c\n4.5,d\n', "line 3: a quotation mark is never closed"),
        ("run,work,note\na,,ok\nb,1.5,ok\nc,2.5,ok\n", "line 2: a value is missing"),
        ("# a \0 comment\n1.5\n2.50\n", "zero bytes"),
        (b"PK\x03\x04rest", "Save it as CSV"),
        (npy([1.0, np.inf]), "row 1"),
        (npy(np.array([{}], dtype=object)), "real numbers"),
        (npy(WORKS).replace(b"(4,), }" + b" " * 11, b"(400000000000,), }"), "truncated"),
    ],
    ids=range(19),
)
def test_what_is_unclear_or_damaged_is_named(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_summary_row_is_not_a_pull(read):
    with pytest.warns(OpenNEQWarning, match="summary row"):
        assert len(read("run,work\n1,1.5\n2,2.5\nMean,2.0\n")) == 2


def test_pmx_stores_reverse_work_with_the_forward_sign(read):
    text = "dhdl1.xvg -7.5\ndhdl2.xvg -1.5\n"
    assert read(text, reverse=True, negate_reverse=True).total_work.tolist() == [7.5, 1.5]
    with pytest.raises(InputError, match=r'negate_reverse=True.*columns="total=2"'):
        read(text, reverse=True)
    assert read(text, reverse=True, columns="total=2").total_work.tolist() == [-7.5, -1.5]


@pytest.mark.parametrize(
    "text", ["forward,reverse\n3,-1\n4,\n", "direction,work\nfwd,3\nrev,-1\nForward,4\n"]
)
def test_both_directions_in_one_table(read, text):
    with pytest.warns(OpenNEQWarning, match="both directions"):
        assert read(text).total_work.tolist() == [3, 4]
    assert read(text, reverse=True).total_work.tolist() == [-1]


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("", (TOY.work, TOY.center), {"columns": "center=2,work=1"}),
        ("a b\n", (TOY.work, TOY.center), {"columns": "centre=B,work=a"}),
        ("center cv\n", (TOY.center, TOY.cv), SPRING),
        ("lambda (A) force (pN)\n", (TOY.center * 10, TOY.force / PICONEWTON), {}),
        ("t[fs] force\n", (TOY.time * 1000, TOY.force), {"velocity": "50 nm/ns"}),
    ],
)
def test_columns_along_a_pull(read, header, columns, options):
    pulls = read(header + lines("{} {}", *columns), **options)
    assert_allclose(pulls.work[0], TOY.work, rtol=1e-4, atol=1e-9)
    assert np.ptp(pulls.center) == pytest.approx(0.2)


def test_several_pulls_in_one_table(read):
    other = Toy(0.01)
    long = "run,time,work\n" + "".join(
        lines(name + ",{},{}", toy.time, toy.work) for name, toy in (("a", TOY), ("b", other))
    )
    wide = "time,work1,work2\n" + lines("{},{},{}", TOY.time, TOY.work, other.work)
    for content in (long, wide, npy([TOY.work, other.work])):
        assert_allclose(read(content).work, [TOY.work, other.work])


def test_a_long_table_is_read_and_checked_like_a_short_one(read):
    works = np.random.default_rng(0).normal(size=1000).round(6)
    rows = [f"{work:f}\n" for work in works]
    assert read("work\n" + "".join(rows)).total_work.tolist() == works.tolist()
    with pytest.warns(OpenNEQWarning, match="cut off"):
        assert len(read("".join(rows)[:-4])) == 999
    with pytest.raises(InputError, match="line 501"):
        read("".join([*rows[:500], "inf\n", *rows[500:]]))


def test_the_velocity_gives_the_centre_of_rows_that_have_only_time_and_work(read):
    pulls = read("time,work\n" + lines("{},{}", TOY.time + 7, TOY.work), velocity="0.05 nm/ps")
    assert_allclose(pulls.center, TOY.center - 0.5, atol=1e-12)


@pytest.mark.parametrize("along", ["center", "time"])
def test_work_that_grows_steadily_goes_on_so_between_parts(read, along):
    first, second = (
        f"{along},work\n" + lines("{},{}", x, [0, 3, 6]) for x in ([0, 1, 2], [3, 4, 5])
    )
    with pytest.warns(OpenNEQWarning, match="interpolated"):
        assert_allclose(read(first, second, parts=True).work, [[0, 3, 6, 9, 12, 15]])
