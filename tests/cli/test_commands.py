import inspect
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wbx
from tests.oracles import REFERENCE
from wbx._cli.arguments import READING


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_fit_prints_the_columns_used_and_the_counts(cli):
    status, out, _ = cli("fit", "nsclc", "--by", "therapy", "--interval", "wald")
    assert status == 0
    assert "event = 'event' (failed: 1; censored: 0)" in out
    assert "155 units, 136 failed, 19 right-censored" in out
    assert "0.93668" in out


def test_dates_are_counted_to_the_day_that_is_given(cli):
    path = Path(__file__).parents[1] / "reading" / "files" / "dates.csv"
    flags = "--as-of 2025-01-01 --time-unit weeks --interval wald --quantity shape,scale"
    _, out, err = cli("fit", path, *flags.split(), "--format", "csv")
    assert_allclose(table(out).estimate, [4.21476, 1260.52 / 7], rtol=1e-5)
    assert "5 units, 3 failed, 2 right-censored" in err


def test_every_keyword_of_read_is_a_flag():
    implied = {"source", "covariates"}  # by FILE, and by --formula
    assert set(READING) == set(inspect.signature(wbx.read).parameters) - implied


def test_csv_goes_to_stdout_and_notes_to_stderr(cli):
    _, out, err = cli(
        "fit", "kevlar", "--format", "csv", "--interval", "wald", "--quantity", "shape,rate"
    )
    assert list(table(out)) == [
        "group",
        "quantity",
        "estimate",
        "se",
        "lower",
        "upper",
        "interval",
        "status",
    ]
    assert_allclose(
        table(out).estimate,
        [REFERENCE["kevlar"]["mle"][name] for name in ("shape", "rate")],
        rtol=1e-9,
    )
    assert "101 failed" in err


def test_a_bayesian_fit_as_strict_json(cli):
    _, out, err = cli(
        "fit",
        "fifteen",
        "--method",
        "bayes",
        "--prior",
        "flat(theta)",
        "--loss",
        "squared",
        "--quantity",
        "theta",
        "--quantity",
        "scale",
        "--format",
        "json",
    )
    theta, scale = json.loads(out, parse_constant=pytest.fail)
    assert_allclose(
        theta["estimate"],
        REFERENCE["fifteen"]["posterior"]["flat_shape_theta"]["theta"]["mean"],
        rtol=1e-7,
    )
    assert (scale["estimate"], scale["status"]) == ("inf", "infinite")
    assert "warning" in err


def test_standard_input_with_no_failures_gives_a_bound(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("100+ " * 20))
    status, out, _ = cli("fit", "-", "--shape", 2, "--quantity", "scale", "--format", "csv")
    row = table(out).iloc[0]
    assert (status, row.status, row.upper) == (0, "no_failures", np.inf)
    assert_allclose(row.lower, np.sqrt(2e5 / np.log(20)), rtol=1e-9)
    monkeypatch.setattr("sys.stdin", io.StringIO("100+ " * 20))
    _, out, _ = cli("fit", "-", "--shape", 2, "--side", "upper", "--format", "csv")
    assert table(out).iloc[1][["lower", "upper"]].tolist() == [0, np.inf]


def test_checks(cli):
    _, out, _ = cli("fit", "fifteen", "--checks", "--interval", "wald", "--format", "json")
    checks = {row["check"]: row["value"] for row in json.loads(out)["checks"]}
    assert_allclose(
        [checks["bic"], checks["anderson_darling"]],
        [REFERENCE["fifteen"]["mle"]["bic"], REFERENCE["fifteen"]["anderson_darling"]],
        rtol=1e-9,
    )


def test_many_unequal_groups_with_a_bad_one_and_hostile_labels(cli, tmp_path):
    rng = np.random.default_rng(0)
    sizes = rng.integers(2, 7, 100_000)
    frame = pd.DataFrame(
        {"part": np.repeat(np.arange(100_000), sizes), "time": rng.weibull(2, sizes.sum())}
    )
    extra = pd.DataFrame({"part": ["=1+1", "\x1b[2Jx", "\x1b[2Jx"], "time": [1.0, 1, 2]})
    pd.concat([frame, extra]).to_csv(tmp_path / "fleet.csv", index=False)
    status, out, err = cli(
        "fit",
        tmp_path / "fleet.csv",
        "--by",
        "part",
        "--quantity",
        "shape",
        "--interval",
        "wald",
        "--format",
        "csv",
    )
    rows = pd.read_csv(io.StringIO(out), dtype={"group": str})
    assert (status, len(rows), (rows.status == "ok").sum()) == (0, 100_002, 100_001)
    assert rows.group[-2:].tolist() == ["'=1+1", "\\x1b[2Jx"]
    assert "1 of 100,002 samples" in err


def test_compare_and_plan(cli, tmp_path):
    status, out, _ = cli(
        "compare", "nsclc", "--by", "therapy", "--quantity", "scale", "--format", "json"
    )
    ratio = REFERENCE["nsclc_ctrt"]["mle"]["scale"] / REFERENCE["nsclc_rt"]["mle"]["scale"]
    assert_allclose(json.loads(out)["contrasts"][0]["estimate"], ratio, rtol=1e-9)
    status, out, _ = cli(
        "plan",
        "--shape",
        2,
        "--scale",
        1,
        "--quantity",
        "shape",
        "--n",
        "50,60",
        70,
        "--target",
        0.1,
        "--replicates",
        0,
        "--plot",
        tmp_path / "plan.svg",
    )
    assert (status, "target: n = 70" in out) == (0, True)  # It takes 600 / pi^2 = 60.8.
    assert (tmp_path / "plan.svg").read_text().startswith("<?xml")


def test_a_study_writes_a_report_that_keeps_labels_as_text(cli, tmp_path):
    text = (
        'replicates = 50\nmeasures = ["bias"]\n[design]\nshape = 2\nscale = 1\nn = [8, '
        '12]\n[estimators."<script>$x^{$"]\nkind = "mle"'
    )
    (tmp_path / "study.toml").write_text(text)
    status, out, err = cli("study", tmp_path / "study.toml", "--out", tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count("<figure>") == 2  # the bias of each quantity
    assert (status, "bias" in out, "replicates" in err) == (0, True, True)
    assert ("<script>" in page, "&lt;script&gt;" in page, "data:image/png" in page) == (
        False,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("time,status\n5,1\n7,2", "fit FILE", '--failed "2"'),
        ("time\n5\nNA", "fit FILE", '--nan-policy "omit"'),
        ("start,end\n2023-01-31,", "fit FILE", '--as-of "YYYY-MM-DD"'),
        ("start,end\n1/2/2023,1/4/2023", "fit FILE", '--date-order "dmy" or --date-order "mdy"'),
        ("time,status\n5,1\n7,0,9", "fit FILE", '--skip "3"'),
        ("time,mode\n5,seal\n7,", "fit FILE --by mode", '--event "mode" --failed "seal"'),
        ("time\n5\n5", "fit FILE", "--shape 2"),
        ("time\n5\n7", "fit FILE --time hours", "There is no column 'hours' for --time"),
        ("time\n5\n7", "fit FILE --quantity beta", "the choices are"),
        ("time\n5\n7", "fit FILE --level 95", "below 1"),
        ("time\n5\n7", "fit FILE --method mel", "Did you mean 'mle'"),
        ("time\n5\n7", "fit FILE --method mle(", "cannot be read"),
        ("time\n5\n7", "fit FILE --prior jeffreys", "needs --method bayes"),
        ("time\n5\n7", "fit FILE --formula log(", "error: formula 'log('"),
        ("time\n5\n7", "fit FILE --shape -1", "error: shape must"),
        ("time\n5\n7", "fit FILE --plot x.doc", ".png"),
        ("time\n5\n7", "compare FILE", "--by"),
        ("time\n5\n7", "study FILE --out unused", "FILE"),
        ("", "fit missing.csv", "No such file"),
        ("", "plan --shape -2 --scale 1 --n 5", "positive"),
        ("", "reproduce nobody", "invalid choice"),
    ],
)
def test_a_mistake_gives_a_message_and_status_2(
    cli, tmp_path, monkeypatch, content, arguments, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "FILE").write_text(content)
    status, out, err = cli(*arguments.split())
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.slow
def test_kept_programs_give_the_same_result_even_if_damaged(tmp_path):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    command = [
        sys.executable,
        "-m",
        "wbx",
        "fit",
        "fifteen",
        "--interval",
        "wald",
        "--quantity",
        "shape",
        "--format",
        "csv",
    ]

    def shape():
        done = subprocess.run(
            command,
            env=environment | {"WBX_CACHE": str(tmp_path)},
            capture_output=True,
            text=True,
            check=True,
        )
        return table(done.stdout).estimate[0]

    first = shape()
    damaged, _ = sorted(tmp_path.glob("programs/*"))
    damaged.write_bytes(damaged.read_bytes()[:-9])
    assert_allclose([first, shape(), shape()], REFERENCE["fifteen"]["mle"]["shape"], rtol=1e-9)


@pytest.mark.slow
def test_a_plugins_estimator_fits_a_file(cli, tmp_path):
    (tmp_path / "own.py").write_text(
        "import wbx\n\ndef by_mean(sample):\n    return wbx.Weibull(1.0, sample.time.mean())\n"
    )
    (tmp_path / "times.txt").write_text("1, 2, 3, 6")
    flags = (
        "--method",
        "by_mean",
        "--interval",
        "likelihood",
        "--quantity",
        "scale",
        "--format",
        "json",
    )
    output = cli("fit", tmp_path / "times.txt", "--plugin", tmp_path / "own.py", *flags)[1]
    assert json.loads(output)[0]["estimate"] == pytest.approx(3)
