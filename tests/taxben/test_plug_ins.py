import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest

from microsim import Family, MicrosimError, TaxModule, assumed, check_tax_system, tax_module, tax_system
from microsim.taxben.registry import tax_system_names

FAMILY = Family(period="year", earnings=np.array([0.0, 5200, 26_000]), age=np.array([20, 30, 40]))
SOURCE = """
import numba
import numpy as np
from microsim import TaxModule, assumed, tax_module, tax_system

ALLOWANCE = 100.0

@numba.vectorize(cache=True)
def above(income, allowance):
    return max(income - allowance, 0.0)

@tax_module(period="week", taxes=["levy"])
def compiled(family, rate=0.25):
    return rate * above(family.earnings, ALLOWANCE)

class Levy(TaxModule):
    period = "week"
    taxes = ["levy"]
    rate = assumed(0.25, "a test", maximum=1)

    def amounts(self, family):
        return {"levy": self.rate * np.maximum(family.earnings - ALLOWANCE, 0)}

def reform():
    return tax_system("uk_1999").adding(Levy)

def undeclared(family):
    return family.earnings
"""


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "my règles.py"
    path.write_text(SOURCE)
    return path


def test_the_flat_tax_example():
    family = Family(period="year", couple=True, earnings=10_000, partner_earnings=5000, child_ages=(3, -1))
    amounts = tax_system("flat_tax").replace({"flat_tax.rate": "0.5"}).assess(family)
    assert amounts == pytest.approx({"income_tax": 7500, "basic_income": 9360, "net_income": 16_860})


@pytest.mark.parametrize("name", ["compiled", "Levy", "reform"])
def test_modules_in_a_file(file, name):
    for _ in range(2):  # the second load finds Numba's cache
        system = tax_system(f"{file}:{name}")
        np.testing.assert_allclose(system.assess(FAMILY)["levy"], [0, 0, 5200])
    assert check_tax_system(system).passed


def test_systems_reach_a_process_that_lacks_their_file(file):
    systems = [tax_system(f"{file}:{name}").uprated(1.1) for name in ("compiled", "Levy", "reform")]
    expected = [(system.values(), system.net_income(FAMILY).tolist()) for system in systems]
    file.unlink()
    worker = """
import pickle, sys
systems, family = pickle.load(sys.stdin.buffer)
systems = [system.replace(system.values()) for system in systems]
pickle.dump([(system.values(), system.net_income(family).tolist()) for system in systems], sys.stdout.buffer)
"""
    sent = cloudpickle.dumps((systems, FAMILY))
    done = subprocess.run([sys.executable, "-c", worker], input=sent, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert pickle.loads(done.stdout) == expected


@pytest.mark.parametrize("name", ["compiled", "Levy"])
def test_values_follow_the_code_but_not_comments_or_use(file, name):
    system = tax_system(f"{file}:{name}")
    system.assess(FAMILY)
    file.write_text(f"# A comment\n{SOURCE}")
    assert tax_system(f"{file}:{name}").values() == system.values()
    for old, new in [("100.0", "90.0"), ("rate *", "rate**2 *"), ("0.25", "0.3"), ('"week"', '"year"')]:
        file.write_text(SOURCE.replace(old, new))
        assert tax_system(f"{file}:{name}").values() != system.values()


def test_a_plug_in_installed_as_a_package(tmp_path, monkeypatch):
    (tmp_path / "acme_taxes").mkdir()
    (tmp_path / "acme_taxes" / "__init__.py").write_text(SOURCE)
    details = tmp_path / "acme_taxes-1.0.dist-info"
    details.mkdir()
    (details / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-taxes\nVersion: 1.0\n")
    (details / "entry_points.txt").write_text(
        "[microsim.tax_systems]\nacme = acme_taxes:Levy\nacme_broken = acme_gone:Levy\n"
    )
    assert "acme" not in tax_system_names()
    monkeypatch.syspath_prepend(tmp_path)
    assert "acme" in tax_system_names()
    system = tax_system("uk_1999").substitute("acme").replace({"levy.rate": 0.5})
    np.testing.assert_allclose(system.net_income(FAMILY), [0, 5200, 15_600])
    with pytest.raises(MicrosimError, match="Did you mean 'acme'"):
        tax_system("acne")
    with pytest.raises(MicrosimError, match=r"cannot be loaded.*acme_gone"):
        tax_system("acme_broken")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("uk_2013", "uk_1993 to uk_2012"),
        ("{}:levy", "Did you mean 'Levy'"),
        ("{}", "Name the tax system"),
        ("{}:undeclared", "declare a function's period"),
        ("{}:ALLOWANCE", "not a tax system"),
        ("missing.py:x", "Cannot read the tax module missing.py"),
    ],
)
def test_bad_names(file, source, message):
    with pytest.raises(MicrosimError, match=message):
        tax_system(source.format(file))


@pytest.mark.parametrize(
    ("amounts", "message"),
    [
        (lambda f: 1 / (f.age - 30), "'levy' of tax module 'faulty' is inf for the family with .*age=30"),
        (lambda f: np.zeros(5), r"has shape \(5,\)"),
        (lambda f: f.earnings[:, None], "has shape"),
        (lambda f: None, "must be numbers"),
        (lambda f: {"levi": 0}, "Did you mean 'levy'"),
        (lambda f: {}, "returns no such amount"),
        (lambda f: {"levy": 1, "net_income": f.gross_income}, "do not sum to its net_income"),
        (lambda f: 1 if f.earnings > 5 else 0, "np.where"),
        (lambda f: np.negative(f.earnings, out=f.earnings), "changes its inputs"),
    ],
)
def test_faults_are_named_wherever_a_module_runs(amounts, message):
    system = tax_module(period="year", taxes=["levy"], name="faulty")(amounts)
    for use in (system.net_income, system.assess, lambda family: check_tax_system(system)):
        with pytest.raises(MicrosimError, match=message):
            use(FAMILY)


@pytest.mark.parametrize(
    ("amounts", "message"),
    [
        (lambda f: f.earnings.mean(), "depends on which other families"),
        (lambda f: np.random.default_rng().random(f.shape), "from one call to the next"),
        (lambda f: np.zeros(len(f.earnings)), "fails on one family"),
        (lambda f: f.hours.reshape(f.earnings.shape), "between a grid and a list"),
        (lambda f: len(f.child_ages), "counts an age of -1"),
        (lambda f: f.child_ages[0], "child_ages is empty"),
    ],
)
def test_the_checker_finds_what_one_call_cannot(amounts, message):
    with pytest.raises(MicrosimError, match=message):
        check_tax_system(tax_module(period="week", taxes=["levy"], name="faulty")(amounts))


def test_the_checker_notes_a_tax_with_the_wrong_sign():
    system = tax_module(period="week", taxes="levy", name="signed")(lambda family: -family.earnings)
    assert "'levy' is negative" in repr(check_tax_system(system))
    assert check_tax_system("flat_tax").notes == ()


def test_declarations_are_checked():
    class NoPeriod(TaxModule):
        taxes = ("levy",)

    with pytest.raises(MicrosimError, match="'no_period' must declare the period"):
        tax_system(NoPeriod)
    with pytest.raises(MicrosimError, match="cannot call a programme 'rent'"):
        tax_module(period="week", benefits=["rent"], name="x")(lambda family: 0)
    with pytest.raises(MicrosimError, match="Rename that parameter"):
        tax_module(period="week", benefits=["grant"], name="x")(lambda family, period=1: 0)


def test_items_of_a_list_have_names_and_ranges():
    rates = assumed([0.1, 0.3], "a test", labels=["low", "high"], maximum=1)
    system = tax_module(period="year", taxes=["levy"], name="two")(lambda family, rates=rates: rates[1])
    assert system.replace({"two.rates.high": "0.6"}).assess(FAMILY)["levy"].tolist() == [0.6] * 3
    with pytest.raises(MicrosimError, match="at most 1"):
        system.replace({"two.rates.high": 2})


def test_a_module_reads_a_models_own_traits():
    @tax_module(period="week", benefits=["allowance"])
    def allowance(family):
        return 10.0 * family.traits["disabled"]

    system = tax_system("uk_1999").adding(allowance)
    family = Family(period="year", earnings=20_000, traits={"disabled": np.array([False, True])})
    assert np.diff(system.net_income(family)) == pytest.approx(520)
    with pytest.raises(MicrosimError, match="trait 'disabled', which these families lack"):
        system.net_income(Family(period="year"))
