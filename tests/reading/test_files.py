"""Invented tables, modelled on users' files. SciPy fits the rows that were read."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import wbx
from tests.reading.rows import units

FILES = Path(__file__).with_name("files")
AS_OF = {"as_of": "2025-01-01"}
FITS = [
    ("mode_says_censored", {}, 2.07603, 50.0623),
    ("mode_blank", {}, 2.1885, 6156.02),
    ("mode_blank", {"failed": ["Spalling", "Seal leak"]}, 2.1885, 6156.02),
    ("ok_ng", {}, 1.70845, 1112.01),
    ("runout_mark", {}, 1.70845, 1112.01),
    ("blank_failure_date", {}, 2.0995, 1399.26),
    ("state_f_or_s", {}, 1.35182, 1483.08),
    ("last_inspected", {}, 1.63946, 412.099),
    ("equal_ends", {}, 0.47277, 46610.1),
    ("left_right", {}, 2.37043, 15.5238),
    ("right_word", {}, 1.79488, 510.256),
    ("years_lower_upper", {}, 1.66397, 17.1574),
    ("start_end_star", {}, 1.43727, 539.111),
    ("histogram", {}, 2.83182, 5.7738),
    ("n_units", {}, 1.00632, 12116.0),
    ("two_counts", {}, 2.47743, 644.578),
    ("removals", {}, 0.974323, 9.22542),
    ("age_and_week", {"time": "week"}, 1.51936, 32.4963),
    ("indicator_as_time", {}, 3.38047, 635.912),
    ("total_row", {}, 2.58806, 785.551),
    ("subtotals", {}, 2.58806, 785.551),
    ("total_in_status", {}, 1.50064, 1794.85),
    ("units_row", {}, 1.93553, 871.789),
    ("second_header", {}, 3.84618, 6.47772),
    ("dates", AS_OF, 4.21476, 1260.52),
    ("by_mode", {"event": "Failure Mode", "failed": "Seal"}, 1.5598, 1518.89),
    ("by_mode", {"event": "Failure Mode", "failed": "Shaft"}, 2.81257, 1140.15),
]


def maximum(data):
    lower, upper, count = data.lower, data.upper, data.count
    exact = lower == upper

    def loss(point):
        shape, scale = np.exp(point)
        low, high = (lower / scale) ** shape, (upper / scale) ** shape
        densities = np.log(shape * low[exact] / lower[exact]) - low[exact]
        chances = np.log(np.exp(-low[~exact]) - np.exp(-high[~exact]))
        return -(count[exact] @ densities + count[~exact] @ chances)

    start, options = [0.5, np.log(lower.max())], {"xatol": 1e-8, "fatol": 1e-12}
    return np.exp(optimize.minimize(loss, start, method="Nelder-Mead", options=options).x)


@pytest.mark.parametrize(("name", "options", "shape", "scale"), FITS)
def test_the_rows_give_the_right_fit(name, options, shape, scale):
    assert_allclose(maximum(wbx.read(FILES / f"{name}.csv", **options)), [shape, scale], rtol=3e-5)


@pytest.mark.parametrize(("name", "options"), [case[:2] for case in FITS])
def test_a_frame_reads_as_its_file_does(name, options):
    path = FILES / f"{name}.csv"
    rows = units(wbx.read(path, **options))
    assert units(wbx.read(pd.read_csv(path), **options)) == rows
    assert units(wbx.read(pd.read_csv(path).convert_dtypes(), **options)) == rows


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("error_cell", {}, "Row 3, column 'upper' is the spreadsheet error #N/A"),
        ("age_and_week", {}, 'time="week"'),
        ("dates", {}, "as_of="),
        ("dates_and_cost", {}, "as_of="),
        ("dates", {"as_of": "2024-06-01"}, "Row 3.*after the date"),
        ("dates", {"as_of": "01/02/2025"}, "date_order="),
        ("dates", {"as_of": "today"}, "takes a column, or a date"),
        ("by_mode", {"by": "Failure Mode"}, 'competing risks.*event="Failure Mode" failed="Seal"'),
        ("mode_blank", {"by": "Failure mode"}, "competing risks"),
        ("mode_says_censored", {"by": "Failure Mode"}, "competing risks"),
        ("failed_typo", {"event": "Mode", "failed": ["Seal-leak", "Shaft"]}, 'mean failed="Seal l'),
        ("n_units", {"by": "event"}, "looks like the status"),
        ("duplicate_names", {}, 'time="1" or time="2"'),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(wbx.DataError, match=message):
        wbx.read(FILES / f"{name}.csv", **options)


def test_a_cost_is_not_a_time():
    assert wbx.read(FILES / "dates_and_cost.csv", **AS_OF).time.tolist() == [453, 585, 1088, 699]


def test_typed_dates_in_a_frame():
    frame = pd.read_csv(FILES / "dates.csv", parse_dates=["install_date", "failure_date"])
    data = wbx.read(frame, as_of=pd.Timestamp("2025-01-01"))
    assert units(data) == units(wbx.read(FILES / "dates.csv", **AS_OF))


def test_binary_covariates_get_one_note():
    notes = wbx.read(FILES / "binary_covariates.csv").notes
    assert sum("'smoker'" in note for note in notes) == 1


def test_what_was_set_aside_is_named():
    assert "row 4 ('Acme Total')" in " ".join(wbx.read(FILES / "subtotals.csv").notes)


def test_labels_that_nearly_match_draw_a_warning():
    with pytest.warns(wbx.DataWarning, match=r"'Acme\.' and 'Acme'"):
        wbx.read(FILES / "near_labels.csv", by="Supplier")
