"""Settings that change the work are allowed for, or refused by name."""

import math

import engine_output as out
import numpy as np
import pytest
from engine_output import KCAL, K, Toy, bond_free_energy, dragged, lines
from numpy.testing import assert_allclose

from openneq import InputError, OpenNEQWarning, analysis

TOY = Toy()
EXACT = bond_free_energy(0.7) - bond_free_energy(0.5)
FADING = "free-energy = yes\ninit-lambda = 0\ndelta-lambda = 5e-4\ndt = 0.002\n"


def files(pulls, *writers, stem="run"):
    return {f"{stem}{n}_{w.__name__}.xvg": w(p) for n, p in enumerate(pulls) for w in writers}


class TestChangingSpring:
    @pytest.mark.parametrize("writers", [[out.pullf], [out.pullx], [out.pullf, out.pullx]])
    def test_gromacs(self, analyze, rng, writers):
        pulls = dragged(rng, 40, rows=401, end=0.9, spring=np.linspace(K, 0, 401))
        settings = {"run.mdp": out.mdp(pulls[0], kB=0) + FADING}
        found = analyze(files(pulls, *writers) | settings).estimate
        exact = bond_free_energy(0.9, 0) - bond_free_energy(0.5)
        assert abs(found["delta_f"] - exact) < 4 * found["error"] < 4

    def test_gromacs_at_a_fixed_lambda(self, read):
        fixed = "free-energy = yes\ninit-lambda = 0.5\n"
        with pytest.warns(OpenNEQWarning, match="no spring changes with it"):
            pulls = read(out.pullx(TOY), out.mdp(TOY, kB=K) + FADING)
        assert "changing-topology" in pulls.metadata["doubts"]
        for settings in (out.mdp(TOY, k=1000, kB=3000) + fixed, out.mdp(TOY, kB=0)):
            pulls = read(out.pullx(TOY), settings)
            assert pulls.spring_constant == K
            assert_allclose(pulls.work[0], TOY.work, atol=1e-4)

    def test_amber_leaves_out_its_work(self, analyze, rng):
        spring = np.linspace(K, K / 10, 401)
        pulls = dragged(rng, 40, rows=401, end=0.9, spring=spring)
        for pull in pulls:
            pull.work = np.r_[0, np.cumsum((pull.force[1:] + pull.force[:-1]) / 2 * 0.001)]
        found = analyze({f"jar{n}": out.jar(pull) for n, pull in enumerate(pulls)})
        assert found.is_near(bond_free_energy(0.9, K / 10) - bond_free_energy(0.5))


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("annealing = single", "annealing"),
        ("awh = yes", "awh"),
        ("rotation = yes", "rotation"),
        ("deform = 0 0 1e-3 0 0 0", "deform"),
        ("electric-field-z = 0.1 150 0 0", "electric-field-z"),
        ("free-energy = expanded", "free-energy"),
        ("pull-coord1-acceleration = 2", "pull-coord1-acceleration"),
        ("pull-coord1-type = constant-force", "pull-coord1-type"),
        (f"{FADING}couple-moltype = LIG", "couple-moltype"),
        (f"{FADING}pull-coord1-kB = 0\nrestraint-lambdas = 0 1", "restraint-lambdas"),
        (f"{FADING}pull-coord1-kB = 0\npull-fout-average = yes", "pull-coord1-kB"),
    ],
)
def test_what_gromacs_does_besides_is_refused_by_name(read, line, name):
    with pytest.raises(InputError, match=name):
        read(out.pullf(TOY).partition("xy\n")[2], f"{out.mdp(TOY)}{line}\n")


def test_the_defaults_that_grompp_writes_out_do_no_harm(read):
    idle = "awh = no\nannealing = no no\ndeform = 0 0 0.0 0 0 0\nelectric-field-x = 0.1 0 0 0\n"
    assert len(read(out.pullf(TOY), out.mdp(TOY, dim="Y Y Y", dx=0) + idle)) == 1


def test_a_trap_that_starts_at_the_replica_is_not_reliable(analyze, rng):
    pulls = [dragged(rng, 1, start=a, end=a + 0.2)[0] for a in np.linspace(0.45, 0.55, 20)]
    settings = {"run.mdp": out.mdp(TOY, start="yes", init=0)}
    found = analyze(files(pulls, out.pullf) | settings)
    assert "own-starts" in found.codes and "shared-starts" not in found.codes
    said = analyze(files(pulls, out.pullf, out.pullx) | settings).said
    assert "pull-coord1-start" in said and "--parts" not in said


@pytest.mark.parametrize("turned", [{"vec": "0 0 -2"}, {"groups": "2 1"}])
def test_a_reverse_pull_along_the_opposite_vector(read, analyze, rng, turned):
    there, back = dragged(rng, 20), dragged(rng, 20, start=0.7, end=0.5)
    for pull in back:
        pull.force, pull.start, pull.rate = -pull.force, -0.7, -pull.rate
    along = {"geometry": "direction", "vec": "0 0 1", "groups": "1 2"}
    names = "pull-group1-name = host\npull-group2-name = guest\n"
    forward = files(there, out.pullf) | {"run.mdp": out.mdp(there[0], **along) + names}
    reverse = files(back, out.pullf, stem="r") | {
        "r.mdp": out.mdp(back[0], **along | turned) + names
    }
    found = analyze(forward, reverse=reverse)
    assert found.is_near(EXACT) and found.result["pmf"]["verdict"] == "reliable"
    by_hand = analysis.bar(read(forward), read(reverse, reverse=True))
    assert by_hand.value == pytest.approx(found.estimate["delta_f"])


class TestAngles:
    """A trap that moves by 120° in 4 ps, and a CV that trails it by 3° to 6°."""

    def turning(self, start, sense=1, lag=3):
        toy = Toy(math.radians(lag) * sense, *np.radians([start, start + 120 * sense]), rows=81)
        toy.printed = (np.degrees(toy.cv) + 180) % 360 - 180
        return toy

    def xvgs(self, toy, name):
        force = out.xvg("Pull force", "Force (kJ/mol/nm, kJ/mol/rad)", toy.time, toy.force)
        position = out.xvg("Pull COM", "Position (nm, deg)", toy.time, toy.printed)
        return {f"{name}_pullf.xvg": force, f"{name}_pullx.xvg": position}

    def test_gromacs_pulls_that_begin_on_either_side_of_the_seam(self, read):
        toys = self.turning(180), self.turning(180, lag=-3)
        both = self.xvgs(toys[0], "a") | self.xvgs(toys[1], "b")
        settings = {"run.mdp": out.mdp(TOY, geometry="dihedral", init=180, rate=30)}
        positions = {name: text for name, text in both.items() if "pullx" in name}
        for given in (both, both | settings, positions | settings):
            assert_allclose(read(given).total_work, [toy.total for toy in toys], rtol=1e-3)

    def test_a_gromacs_reverse_that_is_printed_a_turn_away(self, analyze):
        there, back = self.turning(120), self.turning(240, -1)
        assert analyze(self.xvgs(there, "a"), reverse=self.xvgs(back, "b")).result["pmf"]

    @pytest.mark.parametrize("start", [120, 200])
    def test_the_work_that_colvars_prints_beyond_the_seam(self, read, start):
        toy = self.turning(start)
        center = (np.degrees(toy.center) + 180) % 360 - 180
        wrong = toy.work + 25 * math.tau * np.cumsum(toy.force * (toy.center > math.pi))
        columns = toy.step, toy.printed, toy.force**2 / (2 * K) / KCAL, center, wrong / KCAL
        text = "# step phi E_h x0_phi W_h\n" + lines("{}" + " {:.12e}" * 4, *columns)
        for options in ({"input_cv_unit": "deg"}, {})[: 1 + (start == 120)]:
            assert read(text, **options).total_work == pytest.approx([toy.total])


class TestMetadynamics:
    def colvar(self, rng, *names):
        time, hills = np.arange(50.0), np.cumsum(rng.uniform(size=50))
        columns = [time, rng.normal(size=50), *(hills for _ in names)]
        return f"#! FIELDS time d {' '.join(names)}\n" + lines("{:f} " * len(columns), *columns)

    @pytest.mark.parametrize(
        "names",
        [
            ("metad.bias", "metad.work"),
            ("b.bias", "b.work"),
            ("b.rct", "b.work"),
            ("s.d_work", "b.work"),
        ],
    )
    def test_its_work_is_not_a_pulls(self, read, rng, names):
        with pytest.raises(InputError, match="metadynamics"):
            read(self.colvar(rng, *names), self.colvar(rng, *names))

    def test_a_moving_restraints_total_is_read_and_named(self, read):
        pulls = read("#! FIELDS time d res.work\n" + lines("{} {} {}", TOY.time, TOY.cv, TOY.work))
        assert pulls.total_work == pytest.approx([TOY.total])
        assert "res.work" in pulls.metadata["notes"]


def test_the_note_on_a_chosen_coordinate_gives_the_true_reason(read):
    names = "time a b s.a_cntr s.a_kappa s.b_cntr s.b_kappa s.work"
    trap = TOY.center, np.full(TOY.rows, K)
    text = lines("{} " * 8, TOY.time, TOY.cv, TOY.cv, *trap, *trap, 2 * TOY.work)
    notes = read(f"#! FIELDS {names}\n{text}", coordinate=1).metadata["notes"]
    assert "other traps would bias" in notes and "PRINT" not in notes


class TestLammps:
    @pytest.mark.parametrize("log", [True, False])
    @pytest.mark.parametrize("tether", [True, False])
    @pytest.mark.parametrize("ends", [(0.5, 0.7), (0.7, 0.5)])
    def test_the_sign_of_item_7(self, read, rng, log, tether, ends):
        pulls = dragged(rng, 3, 101, *ends)
        found = read(*(out.lammps(pull, log=log, tether=tether) for pull in pulls))
        assert_allclose(found.work, [pull.work for pull in pulls], atol=1e-5)
        assert_allclose(found.cv, [pull.cv for pull in pulls], atol=1e-5)
        assert found.spring_constant == pytest.approx(K, rel=1e-4)

    def test_a_tether_that_strays_from_its_first_direction(self, read):
        toy = Toy()
        toy.force, toy.work = toy.force / 2, toy.work / 2  # projected, at 60°
        assert read(out.lammps(toy, tether=True)).total_work == pytest.approx([TOY.total])

    def test_what_else_a_log_holds(self, read):
        before, table = out.lammps(TOY).split("fix pull")
        relaxed = (
            "run 20\nStep Temp\n0 300\n20 310\nLoop time of 1\nfix pull guest smd cvel ${k} 1\n"
        )
        table = table.replace("\n      1000", "\nWARNING: 1 lost\n      1000")
        text = f"{before}{relaxed}fix pull{table}Loop time of 2\n99.1% CPU use with 1 MPI tasks\n"
        pulls = read(text)
        assert_allclose([pulls.work[0], pulls.time], [TOY.work, TOY.time], atol=1e-5)
        with pytest.warns(OpenNEQWarning, match="same trajectory"):
            assert len(read(text, out.lammps(TOY, log=False))) == 1

    def test_units(self, read):
        text = out.lammps(TOY)
        metal = read(text.replace("real", "metal"))
        assert metal.total_work == pytest.approx([TOY.total / KCAL * 96.48533], rel=1e-6)
        reduced = read(text.replace("real", "lj"), temperature=2)
        assert reduced.total_work == pytest.approx([TOY.total / KCAL / 2])
        assert reduced.energy_unit == "kT"

    @pytest.mark.parametrize(
        ("old", "new", "cause"),
        [
            ("real", "si", "units si"),
            ("cvel", "cfor", "cfor"),
            ("timestep 2", "timestep 4", "norm no"),
        ],
    )
    def test_what_cannot_be_read(self, read, old, new, cause):
        with pytest.raises(InputError, match=cause):
            read(out.lammps(TOY).replace(old, new))


class TestSwitches:
    """dH/dλ = 10 + 20λ, whose integral is 20."""

    TIME = np.linspace(0, 10, 51)

    def switch(self, falling=False, **header):
        progress = self.TIME[:: -1 if falling else 1] / 10
        return out.dhdl(self.TIME, 10 + 20 * progress, **header)

    def test_both_directions(self, read):
        forward = read(self.switch(), temperature=None)
        assert (forward.total_work, forward.temperature) == (pytest.approx([20]), 300)
        assert read(self.switch(True), reverse=True).total_work == pytest.approx([-20])
        from_one = self.switch(True, subtitle="T = 300 (K) \\xl\\f{} = 1.0000")
        assert read(from_one).total_work == pytest.approx([-20])

    def test_the_mdp_gives_the_range(self, read):
        settings = f"integrator = sd\n{FADING}init-lambda = 0.7\ndelta-lambda = -1e-4\n"
        pulls = read(self.switch(), settings)
        assert (*pulls.center[[0, -1]], *pulls.total_work) == pytest.approx((0.7, 0.2, -10))

    def test_the_energy_comes_before_it(self, read):
        text = out.xvg("dH/d\\xl\\f{}", "", self.TIME, self.TIME - 900, 10 + 2 * self.TIME)
        assert read(text).total_work == pytest.approx([20])

    def test_a_switch_that_was_cut_short_is_left_out(self, read):
        texts = [
            out.dhdl(self.TIME[:rows], self.TIME[:rows] + n) for n, rows in enumerate((51, 30, 51))
        ]
        with pytest.warns(OpenNEQWarning, match="pull1 stopped early"):
            assert read(*texts).total_work == pytest.approx([5, 7])

    @pytest.mark.parametrize("state", ["= 0.0000", "= 0.5000", "state 4: fep-lambda = 1.0000"])
    def test_a_fixed_lambda_is_no_switch(self, read, state):
        with pytest.raises(InputError, match="fixed λ"):
            read(self.switch(subtitle=f"T = 300 (K) \\xl\\f{{}} {state}"))

    def test_its_sign_is_its_own(self, read):
        with pytest.raises(InputError, match="own sign"):
            read(self.switch(True), reverse=True, negate_reverse=True)
