"""A fit's summary: for any population, and written for a paper."""

import re

import numpy as np
import pytest

import edfsemi
from edfsemi.results.report.estimates import cells
from tests.support import clinic, quick

pytestmark = pytest.mark.filterwarnings("ignore::edfsemi.EdfsemiWarning")

DATA = clinic(600)


@pytest.mark.parametrize("treatment", ["a", "arm"])
@pytest.mark.parametrize("population", ["treated", "untreated", "overlap"])
def test_effects_and_balance_are_the_populations(treatment, population):
    fit = quick(DATA, f"y ~ {treatment} + x + z", treatment)
    reference = fit.levels[-1]
    summary, asked = fit.summary(reference=reference, population=population), {"reference": reference}
    effect = fit.effect(scale="ratio", population=population, **asked)
    assert set(cells(effect)) <= set(summary.tables[1].to_frame().to_numpy().ravel())
    assert effect.description.population in str(summary)
    assert f"to {fit.overlap(population, **asked).balance['after'].max():.2f}" in " ".join(str(summary).split())


def test_the_treated_keep_their_own_mean():
    arms = quick(DATA).summary(population="treated").tables[0].to_frame()
    assert arms.loc["1", "Adjusted mean (95% CI)"].startswith(arms.loc["1", "Crude mean"])


def test_everyones_weak_overlap_is_not_the_overlap_populations():
    fit = quick(DATA.assign(a=1 * (DATA["x"] + 0.3 * np.random.default_rng(1).normal(size=600) > 0)))
    assert "for an average over everyone" in str(fit)
    assert "for an average over everyone" not in str(fit.summary(population="overlap"))
    assert "Warning: Weak overlap" in fit.summary().to_latex()


@pytest.mark.parametrize(
    ("count", "words"), [(2, r"for x\d and x\d\."), (5, r"for 5 covariates, most for x\d, x\d and")]
)
def test_every_unbalanced_covariate_is_counted(count, words):
    rng = np.random.default_rng(0)
    x = {f"x{number}": DATA["a"] + rng.normal(size=600) for number in range(count)}
    fit = quick(DATA.assign(**x), f"y ~ a + {' + '.join(x)}", treatment_model=edfsemi.Known(0.5))
    assert re.search(words, " ".join(str(fit).split()))


@pytest.mark.parametrize("form", ["to_latex", "to_markdown", "to_html"])
def test_a_written_summary_has_its_tables_and_its_sentences(form):
    summary = quick(DATA).summary()
    written = getattr(summary, form)()
    assert all(cell in written for table in summary.tables for cell in table.to_frame().iloc[:, 0])
    assert all(words in written for words in ("Effect of a on y", "Adjusted for: x, z", "Overlap: adequate"))
    assert "More:" not in written


@pytest.mark.parametrize("population", ["treated", "untreated"])
def test_a_table_counts_its_population(population):
    effect = quick(DATA, "y ~ arm + x + region", "arm").effect(population=population, by="region", reference="drug")
    counts, shown = DATA.groupby(["region", "arm"]).size().unstack(), effect.summary().to_frame()["Rows"]
    for region, row in counts.iterrows():
        assert shown[f"region = {region}"] == str(row["drug"] if population == "untreated" else row.sum() - row["drug"])
        assert shown[f"region = {region}: rest vs drug"] == str(row["rest"]) * (population == "treated")
