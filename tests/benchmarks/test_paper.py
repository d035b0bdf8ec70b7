import contextlib
import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

for package in ("torch", "econml", "lda", "matplotlib"):
    pytest.importorskip(package)

from benchmarks.paper import baselines, designs, methods, report, runs  # noqa: E402
from benchmarks.paper.__main__ import main  # noqa: E402
from benchmarks.paper.replication import Replication  # noqa: E402
from edfsemi import simulate  # noqa: E402
from edfsemi.nuisance.protocols import Model, at_each  # noqa: E402


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(list(map(str, arguments)))
    return output.getvalue()


def test_quick_mode_runs_every_row_and_then_resumes(tmp_path):
    text, file = printed("--quick", "--runs", tmp_path), tmp_path / "paper-quick.jsonl"
    for row in ("Causal forest", "Dragonnet (adapt)", "VCNet", "DINA", "DR estimator", "targeted", "TMLE"):
        assert row in text
    assert "not run" not in text
    assert "refused" not in text
    assert (tmp_path / "paper-quick-beta.png").read_bytes().startswith(b"\x89PNG")

    lost, kept, *others = (json.loads(line) for line in file.read_text().splitlines())
    kept["errors"] = dict.fromkeys(kept["errors"], 123.0)
    file.write_text("".join(json.dumps(record) + "\n" for record in [kept, *others]))
    assert "123.0" in printed("--quick", "--runs", tmp_path)
    assert json.loads(file.read_text().splitlines()[-1])["errors"] == lost["errors"]


def oracle(run, function):
    return Model(lambda rows, at: at_each(lambda a: function(rows.covariates, rows.a(a)), at))


@pytest.mark.parametrize("treatment", designs.TREATMENTS)
@pytest.mark.parametrize("source", [designs.simulation(), designs.news(), designs.tcga()], ids=lambda s: s.column)
def test_the_true_means_score_nearly_zero_and_shifted_ones_score_their_shift(source, treatment):
    run = Replication(source, "bernoulli", treatment, seed=100)
    exact = run.average(oracle(run, run.design.mean).predict)
    assert run.error(exact) < (0.005 if run.is_dose else 0.1)
    shift, wanted = (2.0, 4.0) if run.is_dose else (np.array([0, 2.0]), 2.0)
    assert run.error(exact + shift) == pytest.approx(wanted, abs=0.2)


def test_the_split_is_the_papers():
    run = Replication(designs.simulation(), "poisson", "binary", seed=100)
    assert ((~run.validation).sum(), run.validation.sum(), len(run.test)) == (6000, 2000, 2000)
    assert not set(run.test.index) & set(run.outcome.rows.index)


@pytest.fixture(scope="module")
def easy():
    """A Poisson GLM with good overlap and a log rate ratio of 0.6, on which a sound baseline must do well."""
    source = designs.Source("linear", "Simulation", lambda *kinds: simulate.linear(*kinds[:2]), 3000, 0.2)
    return Replication(source, "poisson", "binary", seed=100)


def test_dina_and_the_dr_estimator_correct_a_biased_outcome_model(easy):
    mu = oracle(easy, lambda x, a: easy.design.mean(x, a) * np.exp(-0.2 * (2 * a - 1)))
    pi = oracle(easy, easy.design.assignment.density)
    plain = easy.average(mu.predict)
    assert easy.error(plain) == pytest.approx(0.4)
    assert easy.error(plain + methods._correction(easy, mu, pi)) < 0.1
    assert baselines.dina(easy, mu, pi) < 0.1


def test_the_forest_removes_most_of_the_confounding(easy):
    crude = easy.error(np.log(easy.data.groupby("a")["y"].mean().to_numpy()))
    assert baselines.causal_forest(easy, trees=60)["forest"] < crude / 2


def test_the_tables_mark_the_best_of_the_papers_rows_and_count_clear_leads():
    errors = pd.DataFrame(
        {"data": "Simulation", "treatment": "binary", "family": family, "seed": seed, "row": row, "error": error}
        for family in designs.FAMILIES
        for seed, noise in enumerate([-0.01, 0.0, 0.01])
        for row, error in {"targeted": 0.2, "dr": 0.2 + noise, "forest": 0.15 + noise, "tmle": 0.1}.items()
    )
    text = report.table(errors, [designs.simulation()], "binary")
    assert "| Causal forest | **0.150 ± 0.010** (1.57) |" in text
    assert "| Net, targeted | 0.200 ± 0.000 (1.05) |" in text
    text = report.leads(errors, [designs.simulation()])
    assert "| Causal forest | 0 / 0 / 2 |" in text
    assert "| DR estimator | 0 / 2 / 0 |" in text


def test_a_refusal_is_counted_and_not_hidden():
    assert report.mean_and_spread(pd.Series([1.0, np.nan, 3.0])) == "2.00 ± 1.41, 1 refused"
    assert report.mean_and_spread(pd.Series([np.nan, np.nan])) == "2 refused"


def test_a_users_copy_replaces_the_stand_in_and_is_saved_under_its_own_name(tmp_path):
    np.save(tmp_path / "mine.npy", np.random.default_rng(0).poisson(2, (50, 4)))
    source = designs.news(tmp_path / "mine.npy")
    assert source.design("poisson", "dose", 0).sample().shape == (50, 6)
    job = runs.Job(source, "poisson", "dose", 0, "forest")
    assert job.key != replace(job, source=designs.news()).key


def test_a_missing_file_stops_the_command_before_any_run(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--tcga", str(tmp_path / "tcga.p"), "--runs", str(tmp_path)])
    assert "Could not read" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
