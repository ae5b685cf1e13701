import io

import formulaic
import numpy as np
import pandas as pd
import pytest

import wbx
from tests.models.regression.reference import CELSIUS, FAILED, HOURS, motors, per_ev
from wbx._cli.regression import conditions
from wbx._data.design import MOST_COLUMNS, Design
from wbx._data.formula import find_coefficient

_RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": _RNG.uniform(1, 2, 30),
        "load (kN)": _RNG.uniform(1, 2, 30),
        "k": _RNG.integers(1, 4, 30),
        "g": _RNG.choice(["b", "a", "c"], 30),
        "h": pd.Categorical(_RNG.choice(["low", "high"], 30), ["low", "high"]),
    }
)


@pytest.mark.parametrize(
    "formula",
    [
        "g * x",
        "0 + g + x",
        "g:h",
        "g / x",
        "(x + g + h)**2",
        "C(k) + log(`load (kN)`)",
        "I(x**2):h",
    ],
)
def test_columns_are_those_that_formulaic_makes(formula):
    covariates = wbx.Lifetimes(np.ones(30), covariates=FRAME)._table.covariates
    design, expected = Design.of(formula, None, covariates), formulaic.model_matrix(formula, FRAME)
    assert design.column_names[0].names == tuple(expected.columns)
    columns = [
        np.ones(30) if x is None else x for x in design.predictors(covariates, 30)[0].columns
    ]
    np.testing.assert_allclose(np.transpose(columns), expected)


@pytest.mark.parametrize(
    "template",
    ["open({!r}, 'w')", "I(open({!r}, 'w'))", "{{x.tofile({!r})}}", "log(x, out=open({!r}, 'w'))"],
)
def test_a_formula_never_runs_code(template, tmp_path):
    path = tmp_path / "made"
    with pytest.raises(ValueError, match="is not allowed"):
        wbx.fit(np.ones(30), covariates=FRAME, formula=template.format(str(path)))
    assert not path.exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("hours ~ x", "only the right side"),
        ("x +", "cannot be used"),
        ("0", "no coefficient"),
        ("x^2", r"I\(x\*\*2\)"),
        ("(x + g + h + k)**9", "too many terms"),
        ("volts", "'volts', which is no covariate"),
        ("log(g)", "needs numbers"),
        ("log(k - 1)", "-inf at k = 1"),
        ("g:offset(x)", "offset cannot"),
        ("C(x) + C(`load (kN)`)", f"the limit is {MOST_COLUMNS}"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        wbx.fit(np.ones(30), covariates=FRAME, formula=formula)


def test_covariates_follow_their_rows():
    data = wbx.Lifetimes([1.0, 2.0], removals=[3, 0], covariates={"g": ["u", "v"], "x": 5})
    assert {k: list(x) for k, x in data.covariates.items()} == {"g": list("uvu"), "x": [5] * 3}
    ragged = wbx.Lifetimes({"a": [1, 2], "b": [3]}, covariates={"x": {"b": 7, "a": [5, 6]}})
    assert list(ragged["b"].covariates["x"]) == [7]
    joined = wbx.Lifetimes([ragged["b"], ragged["a"]])
    assert list(map(list, joined.covariates["x"])) == [[7], [5, 6]]
    with pytest.raises(wbx.DataError, match="does not broadcast"):
        wbx.Lifetimes([1, 2], covariates={"x": [1, 2, 3]})


@pytest.mark.parametrize("values", [[1, np.nan, 2], ["a", None, "b"], ["a", np.nan, "b"]])
def test_a_missing_covariate_is_refused_or_left_out(values):
    with pytest.raises(wbx.DataError, match=r"covariates\['x'\]\[1\] is nan"):
        wbx.Lifetimes([1, 2, 3], covariates={"x": values})
    assert wbx.Lifetimes([1, 2, 3], covariates={"x": values}, nan_policy="omit").n == 2


def test_a_table_of_counts_keeps_its_covariates():
    text = "hours;failures;survivors;volts;maker\n10;1;0;1,5;b\n20;2;3;1,5;b\n10;4;5;2,5;a\n"
    data = wbx.read(io.StringIO(text), covariates=["volts", "maker"])
    rows = zip(data.count, *data.covariates.values(), strict=True)
    assert sorted(rows) == [
        (1, 1.5, "b"),
        (2, 1.5, "b"),
        (3, 1.5, "b"),
        (4, 2.5, "a"),
        (5, 2.5, "a"),
    ]
    with pytest.raises(wbx.DataError, match="Row 4, column 'volts'"):
        wbx.read(io.StringIO(text.replace("2,5", "high")), covariates="volts")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.estimate("B10"), "give the conditions"),
        (lambda fit: fit.distribution, "fit.at"),
        (lambda fit: fit.at(kelvin=400), "must give celsius"),
        (lambda fit: fit.at(celsius=[[40, 50]]), "one value"),
        (lambda fit: fit.at(celsius=-300), "must be finite"),
        (lambda fit: fit.interval("shape", method="exact"), "does not apply"),
        (lambda fit: fit.goodness_of_fit(), "does not apply"),
        (lambda fit: fit.test_shape(), "does not apply"),
        (lambda fit: wbx.fit(fit.data, method=wbx.MPS()), "does not apply"),
        (lambda fit: wbx.fit(fit.data, method=wbx.Bayes()), "one or two free.*MCMC"),
        (lambda fit: wbx.fit(fit.data, method=wbx.RankRegression()), "does not apply"),
        (lambda fit: wbx.fit(fit.data, method=wbx.MLE(fixed={"scale": 1})), "cannot be fixed"),
        (lambda fit: wbx.fit(HOURS, FAILED, covariates={"shape": CELSIUS}), r"I\(shape\)"),
    ],
)
def test_what_has_no_meaning_is_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(motors())


ODD = FRAME.assign(**{"oil.grade": FRAME.k, "a b": FRAME.x, "a b c": FRAME.k, "class": FRAME.x})


def last_column(formula, frame=ODD):
    covariates = wbx.Lifetimes(np.ones(len(frame)), covariates=frame)._table.covariates
    design = Design.of(formula, None, covariates)
    return design.column_names[0].names[-1], design.predictors(covariates, len(frame))[0].columns[
        -1
    ]


@pytest.mark.parametrize(
    ("formula", "name", "expected"),
    [
        ("I((x-50)^2)", "I((x - 50) ** 2)", (ODD.x - 50) ** 2),
        ("I(x^(1/2))", "I(x ** (1 / 2))", np.sqrt(ODD.x)),
        ("log((x*k)^-2)", "log((x * k) ** (-2))", -2 * np.log(ODD.x * ODD.k)),
        ("I((-x)^2)", "I((-x) ** 2)", ODD.x**2),
        ("I((x^k)^2)", "I((x ** k) ** 2)", ODD.x ** (2 * ODD.k)),
        ("I(2*x^2)", "I(2 * x ^ 2)", 2 * ODD.x**2),
        ("(x + k)^2", "x:k", ODD.x * ODD.k),
        ("C(oil.grade)", "C(oil.grade)[T.3]", ODD.k == 3),
        ("log(`a b c` / `a b`)", "log(`a b c` / `a b`)", np.log(ODD.k / ODD.x)),
        ("sqrt(class)", "sqrt(class)", np.sqrt(ODD.x)),
        ("x + `x`", "x", ODD.x),
        ("x %in% k", "k:x", ODD.x * ODD.k),
    ],
)
def test_a_factor_means_what_it_says(formula, name, expected):
    found_name, found = last_column(formula)
    assert found_name == name
    np.testing.assert_allclose(found, expected)


def test_a_coefficient_is_found_as_it_was_typed():
    fit = wbx.fit(HOURS, FAILED, covariates={"c": CELSIUS}, formula="I((c-50)^2)")
    assert fit.estimate("I((c-50)^2)") == fit.parameters["I((c - 50) ** 2)"]


@pytest.mark.parametrize(
    ("unit", "values"),
    [("unit=kelvin", CELSIUS + 273.15), ("'F'", 1.8 * CELSIUS + 32), ('unit="celsius"', CELSIUS)],
)
def test_a_temperature_may_have_any_unit(unit, values):
    formula = f"arrhenius(kelvin, {unit})"
    name, found = last_column(formula, pd.DataFrame({"kelvin": values}))
    np.testing.assert_allclose(found, per_ev(CELSIUS))
    assert find_coefficient(formula, [name]) == "arrhenius(kelvin)"


@pytest.mark.parametrize("name", ["kelvin", "TempK", "`T (K)`", "K", "degF", "`Temp °F`", "temp_f"])
def test_a_temperature_that_is_named_in_another_unit_is_refused(name):
    with pytest.raises(ValueError, match=r"says (kelvin|fahrenheit)\. State the unit"):
        wbx.MLE(formula=f"arrhenius({name})")
    assert wbx.MLE(formula=f"arrhenius({name} - 273.15)").formula


def test_a_temperature_with_no_unit_is_said_to_be_celsius():
    def fit(values):
        return wbx.fit(HOURS, FAILED, covariates={"temp": values}, formula="arrhenius(temp)")

    assert fit(CELSIUS).notes == ("temp is taken to be in degrees Celsius.",)
    with pytest.warns(wbx.DataWarning, match="may well be kelvin"):
        fit(CELSIUS + 273.15)
    assert motors().notes == ()


def test_a_condition_may_have_any_name():
    data = wbx.Lifetimes([1.0], covariates={"load (R=0.1)": 1, "load": 1, "a, b": "u=v"})
    flags = ["load (R=0.1)=130, a, b = u=v", "load=2"]
    assert conditions(flags, data) == {"load (R=0.1)": 130, "a, b": "u=v", "load": 2}
    with pytest.raises(ValueError, match="NAME=VALUE"):
        conditions(["load"], data)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("log(Voltage Stress)", "backticks, whole, as in `Voltage Stress`"),
        ("log(Voltage Stress (kV/mm))", r"as in `Voltage Stress \(kV/mm\)`"),
        ("factor(celsius)", r"C\(NAME\)"),
        ("strata(celsius)", "shape_formula"),
    ],
)
def test_habits_from_elsewhere_get_the_way_to_write_them(formula, advice):
    with pytest.raises(ValueError, match=advice):
        wbx.fit(HOURS, FAILED, covariates={"celsius": CELSIUS}, formula=formula)
