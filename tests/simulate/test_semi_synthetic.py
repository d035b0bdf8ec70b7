import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse, special

from edfsemi import EdfsemiError
from edfsemi.simulate import read_covariates, semi_synthetic

COUNTS = np.random.default_rng(0).poisson(1.0, (500, 8)).astype(float)


def directions(seed):
    u = np.random.default_rng(seed).spawn(1)[0].normal(size=(3, 8))
    return [row / np.sqrt(row @ row) for row in u]


@pytest.mark.parametrize(
    ("settings", "w_binary", "w_dose", "alpha", "beta", "gamma"),
    [("news", 1.5, 0.5, -2, 10, 2.5), ("tcga", 5, 0.2, -0.5, 5, 4.5)],
)
def test_each_row_follows_the_papers_formulas(settings, w_binary, w_dose, alpha, beta, gamma):
    designs = {
        (family, treatment): semi_synthetic(COUNTS, family, treatment, settings, random_state=3)
        for family in ("bernoulli", "poisson")
        for treatment in ("binary", "dose")
    }
    for row in designs["poisson", "dose"].covariates.population[:40]:
        x, (p1, p2, p3) = row[None], (v @ row for v in directions(3))
        for treatment, a in [("binary", 0.0), ("binary", 1.0), ("dose", 0.3), ("dose", 0.9)]:
            if treatment == "binary":
                eta = np.cos(1.2 * np.pi * a) * 2 * max(-2, p2 / (p3 + 2) - 0.3) + 10 * p1
                treated = special.expit(abs(w_binary * p3 / p2))
                pi = treated if a else 1 - treated
            else:
                eta = 20 * (a - 0.5) * np.sin(np.pi * a) * (max(alpha, p2 / (p3 + 2) - 0.3) + beta * p1)
                b = abs(w_dose * p3 / p2)
                pi = b * (b + 1) * a * (1 - a) ** (b - 1)
            at = np.array([a])
            assert designs["bernoulli", treatment].mean(x, at) == pytest.approx(special.expit(eta))
            assert designs["poisson", treatment].mean(x, at) == pytest.approx(np.exp(min(4, gamma * eta)))
            assert designs["poisson", treatment].assignment.density(x, at) == pytest.approx(pi)


def test_covariates_are_scaled_as_in_the_benchmarks():
    news, tcga = (semi_synthetic(COUNTS, settings=name).covariates.population for name in ("news", "tcga"))
    assert news == pytest.approx(COUNTS / COUNTS.max(axis=0))
    assert np.linalg.norm(tcga[COUNTS.any(axis=1)], axis=1) == pytest.approx(1)
    assert semi_synthetic(7 * COUNTS - 2, settings="tcga").covariates.population == pytest.approx(tcga)


@pytest.mark.parametrize("settings", ["news", "tcga"])
@pytest.mark.parametrize("treatment", ["binary", "dose"])
@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_empty_rows_and_constant_columns_give_a_finite_sample_and_truth(family, treatment, settings):
    x = COUNTS.copy()
    x[0], x[:, 1] = 0, 0
    design = semi_synthetic(x, family, treatment, settings)
    assert design.sample().shape == (500, 10)
    assert np.isfinite(design.sample()).all(axis=None)
    assert np.isfinite(design.truth([0, 0.2, 0.8, 1])).all()


def test_the_seed_sets_the_design_and_a_sparse_matrix_gives_the_same():
    first = semi_synthetic(COUNTS, random_state=1).sample()
    assert first.equals(semi_synthetic(sparse.csr_array(COUNTS), random_state=1).sample())
    assert not first.equals(semi_synthetic(COUNTS, random_state=2).sample())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariates": [1, 2, 3]}, "must be a matrix"),
        ({"covariates": [[1, np.nan], [2, 3]]}, "1 missing or infinite"),
        ({"covariates": [["a"], ["b"]]}, "numbers alone"),
        ({"settings": "TCGA"}, "Did you mean 'tcga'"),
        ({"family": "gamma"}, "family must be one of"),
        ({"treatment": "continuous"}, "treatment must be one of"),
        ({"random_state": -1}, "random_state"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(EdfsemiError, match=message):
        semi_synthetic(**{"covariates": COUNTS} | arguments)


def test_every_format_is_read(tmp_path):
    cells = [f"{i + 1},{j + 1},{COUNTS[i, j]:.0f}" for i, j in zip(*COUNTS.nonzero())]
    (tmp_path / "seed_1.csv.x").write_text("\n".join(["500,8,0", *cells]))
    np.save(tmp_path / "news_pp.npy", COUNTS)
    np.savetxt(tmp_path / "plain.csv", COUNTS, delimiter=",")
    for protocol in (2, 4, 5):
        (tmp_path / f"tcga{protocol}.p").write_bytes(pickle.dumps({"rnaseq": COUNTS, "ids": ["a"]}, protocol))
    for file in tmp_path.iterdir():
        assert np.array_equal(read_covariates(str(file)), COUNTS), file.name


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        ("absent.npy", None, "Could not read"),
        ("news.xlsx", b"", "ending of 'news.xlsx'"),
        ("header.csv", b"age,sex\n1,2\n", "Could not read"),
        ("wide.csv.x", b"2,2,0,0\n1,1,1,1\n", "a row, a column and a count"),
        ("outside.csv.x", b"2,2,0\n3,1,1\n", "Could not read"),
        ("from_zero.csv.x", b"2,2,0\n0,1,1\n", "Could not read"),
        ("cut.p", pickle.dumps({"rnaseq": COUNTS})[:99], "Could not read"),
        ("other.p", pickle.dumps({"x": 1}), "key 'rnaseq'"),
        ("object.p", pickle.dumps({"rnaseq": Fraction(1, 2)}), "only NumPy arrays are read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_explained(tmp_path, name, contents, message):
    if contents is not None:
        (tmp_path / name).write_bytes(contents)
    with pytest.raises(EdfsemiError, match=message):
        read_covariates(tmp_path / name)
