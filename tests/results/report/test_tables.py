import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edfsemi
from edfsemi import EdfsemiError
from edfsemi.results.report.digits import interval_decimals, intervals, p_value
from tests.support import clinic, quick

pytestmark = pytest.mark.filterwarnings("ignore::edfsemi.EdfsemiWarning")

DATA = clinic(600)
AWKWARD = ["[5%] & <b>more</b>", r"_a|b$ \emph{c}", "*x* #1 ~^ ≥ 3"]


@pytest.fixture(scope="module")
def fit():
    return quick(DATA, "event ~ a + x + region", family="bernoulli")


@pytest.fixture(scope="module")
def awkward():
    data = DATA.assign(arm=DATA["arm"].map(dict(zip(["drug", "none", "rest"], AWKWARD))))
    return quick(data, "y ~ arm + x + region", "arm")


def read(cell):
    return [float(part.replace(",", "")) for part in re.findall(r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?", cell)]


@pytest.mark.parametrize(
    ("row", "is_ratio", "text"),
    [
        ([0.9871, 0.7912, 1.2315], True, "0.99 (0.79, 1.23)"),
        ([1.0021, 1.0004, 1.0038], True, "1.0021 (1.0004, 1.0038)"),
        ([-0.00004, -0.0431, 0.0430], False, "0.000 (-0.043, 0.043)"),
        ([15432.7, 10210.2, 20655.1], False, "15,433 (10,210 to 20,655)"),
        ([0.12345, np.nan, np.nan], False, "0.123"),
    ],
)
def test_digits_follow_the_interval(row, is_ratio, text):
    rows = np.array([row])
    assert intervals(rows, interval_decimals(rows, is_ratio=is_ratio)) == [text]


@given(st.floats(-30, 30), st.floats(0.1, 10), st.integers(-12, 12))
def test_rounding_costs_little_beside_the_intervals_width_in_any_unit(middle, reach, power):
    rows = np.array([[middle, middle - reach, middle + reach]]) * 10.0**power
    (cell,) = intervals(rows, interval_decimals(rows, is_ratio=False))
    np.testing.assert_allclose(read(cell), rows[0], rtol=0, atol=0.05 * reach * 10.0**power)


def test_p_values_are_never_zero_or_one():
    assert list(map(p_value, [1e-9, 0.0496, 0.3, 0.999])) == ["<0.001", "0.050", "0.30", ">0.99"]


def test_a_subgroup_table_has_its_numbers_sizes_and_test(fit):
    effect = fit.effect(scale="ratio", by="region")
    frame = effect.summary(0.1, digits=4).to_frame()
    assert list(frame["Rows"]) == [str(size) for size in DATA.groupby("region").size()]
    shown = list(map(read, frame["Estimate (90% CI)"]))
    np.testing.assert_allclose(shown, np.column_stack([effect.params, effect.conf_int(0.1)]), atol=5e-5)
    assert f"subgroups are equal: p = {p_value(effect.homogeneity_test().pvalue)}" in str(effect)


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({}, "Average conditional log odds ratio for event, between levels of a, in the whole population (one-step)"),
        ({"scale": "ratio", "population": "treated"}, "Risk ratio for event, among the treated (a = 1)"),
        ({"scale": "difference", "population": "overlap"}, "Risk difference for event, in the overlap population"),
        ({"scale": "odds_ratio", "by": "region", "method": "tmle"}, "within subgroups of region (TMLE)"),
    ],
)
def test_a_title_names_the_scale_the_treatment_and_the_population(fit, query, words):
    assert words in " ".join(str(fit.effect(**query)).split())


def test_labels_stay_text_in_html_and_markdown(awkward):
    from markdown_it import MarkdownIt

    means = awkward.means(scale="response")
    for page in (means.to_html(), MarkdownIt("commonmark").enable("table").render(means.to_markdown())):
        body = ElementTree.fromstring(f"<div>{page}</div>").find(".//tbody")
        assert [(row[0].text, len(row), len(row[0])) for row in body] == [(name, 2, 0) for name in awkward.levels]


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and poppler")
def test_latex_compiles_fits_the_page_and_keeps_labels_as_text(awkward, fit, tmp_path):
    tables = [awkward.means(by="region"), fit.table_one(), *fit.summary().tables]
    body = "".join(table.to_latex() for table in tables)
    body += fit.summary().tables[0].to_latex(caption=r"My \emph{own} words", label="arms")
    source = rf"\documentclass{{article}}\usepackage{{booktabs,graphicx}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "t.tex").write_text(source, encoding="utf-8")
    log = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull" not in log
    text = subprocess.run(["pdftotext", "t.pdf", "-"], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "[5%] & <b>more</b>" in text
    assert r"\emph{c}" in text
    assert "My own words" in text
    assert r"\newlabel{arms}" in (tmp_path / "t.aux").read_text()


@pytest.mark.parametrize("population", ["all", "treated", "overlap"])
def test_table_one_by_hand(fit, population):
    table, p = fit.table_one(population).to_frame(), fit.tables[0].pi[:, 1]
    weights = {"all": 1, "treated": p, "overlap": p * (1 - p)}[population] / np.where(DATA["a"], p, 1 - p)
    for arm, rows in DATA.assign(w=weights, east=DATA["region"] == "east").groupby("a"):
        before, after = (table[side, str(arm)] for side in ("Before weighting", "After weighting"))
        assert read(before["x"]) == pytest.approx([rows["x"].mean(), rows["x"].std(ddof=0)], abs=0.0051)
        assert read(before["region: east"]) == pytest.approx([rows["east"].sum(), 100 * rows["east"].mean()], abs=0.051)
        assert read(after["x"])[0] == pytest.approx(np.average(rows["x"], weights=rows["w"]), abs=0.0051)
        effective = rows["w"].sum() ** 2 / (rows["w"] ** 2).sum()
        assert read(after["Effective sample size"]) == pytest.approx([effective], abs=0.51)


def test_table_one_counts_a_subgroups_own_rows_and_a_doses_thirds():
    table = (
        quick(DATA, "y ~ dose + x + region", "dose", dose_range=DATA["dose"].quantile([0, 1]).tolist())
        .table_one(by="region")
        .to_frame()
    )
    counts = table.loc["region = east: Rows", "Before weighting"].iloc[:3].astype(int)
    thirds = pd.qcut(DATA["dose"], 3, labels=False)
    assert list(counts) == list(thirds[DATA["region"] == "east"].value_counts().sort_index())


def test_compared_estimates_are_labelled_by_what_sets_them_apart(fit):
    ratios = [fit.effect(scale="ratio", population=whom) for whom in ("all", "treated")]
    frame = edfsemi.compare(ratios).summary(digits=5).to_frame()
    assert list(frame.index) == ["In the whole population", "Among the treated (a = 1)"]
    assert [read(cell)[0] for cell in frame.iloc[:, 0]] == pytest.approx([r.params.iloc[0] for r in ratios], abs=1e-5)
    mixed = str(edfsemi.compare({"Relative": ratios[0], "Absolute": fit.effect(scale="difference")}))
    assert "Relative: Risk ratio" in mixed
    assert "Absolute: Risk difference" in mixed
    with pytest.raises(EdfsemiError, match="a dict or a list of estimates"):
        edfsemi.compare([fit])


def test_a_fit_prints_its_arms_and_effects_on_one_screen(fit):
    arms, effects = (table.to_frame() for table in fit.summary().tables)
    counted = DATA.groupby("a")["event"].agg(["size", "sum"])
    np.testing.assert_array_equal(arms[["Rows", "Events"]].astype(int), counted)
    ratio = fit.effect(scale="ratio")
    assert read(effects.iloc[:, 0]["Risk ratio"]) == pytest.approx(
        [*ratio.params, *ratio.conf_int().iloc[0]], abs=0.0051
    )
    assert str(fit) == str(fit.summary())
    assert len(str(fit).splitlines()) <= 30


def test_warnings_come_first():
    assert str(quick(DATA.assign(a=DATA["x"] > 0))).startswith("Warnings")


def test_an_arm_without_events_is_shown_with_no_interval():
    summary = quick(DATA.assign(y=DATA["y"] * DATA["a"]), "y ~ a + x").summary()
    assert read(summary.tables[0].to_frame().loc["0"].iloc[-1]) == [0]


def test_the_crude_rate_is_events_over_exposure():
    arms = quick(DATA, "y ~ a + x", exposure="z").summary().tables[0].to_frame()
    totals = DATA.groupby("a")[["y", "z"]].sum()
    assert list(arms["Crude rate"].astype(float)) == pytest.approx(list(totals["y"] / totals["z"]), abs=0.0051)
