"""Each influence function against the numerical Gateaux derivative of its estimand, written from the definition."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from edfsemi import EdfsemiError, Sieve, semiparametric
from edfsemi.families import NegativeBinomial, Poisson, get_link
from edfsemi.semiparametric import Levels, Tables, Terms, estimands, one_step
from edfsemi.semiparametric.surface import Surface

DOSES = np.arange(7.0)
MODIFIERS = np.array([[1, -1.0], [1, 0.5], [1, 2.0]])
CASES = pytest.mark.parametrize("case", ["plain", "exposure", "missing", "exposure and missing"])
LINKS = pytest.mark.parametrize("link", [get_link("log"), get_link("identity")], ids=lambda link: link.name)


@dataclass(frozen=True)
class Law:
    """``p[x, a, k]`` is the chance of covariate x, treatment a, and the k-th pair of a count and its exposure."""

    p: np.ndarray
    counts: np.ndarray
    times: np.ndarray

    @classmethod
    def draw(cls, treatments, case):
        pairs = [(0, 1), (3, 1)] + [(1, 2.5)] * ("exposure" in case) + [(np.nan, 1)] * ("missing" in case)
        p = np.random.default_rng(treatments).uniform(0.3, 1, (3, treatments, len(pairs)))
        return cls(p / p.sum(), *np.array(pairs).T)

    @property
    def seen(self):
        return self.p * ~np.isnan(self.counts)

    @property
    def mu(self):
        return self.seen @ np.nan_to_num(self.counts) / (self.seen @ self.times)

    @property
    def joint(self):
        return self.p.sum(axis=2)

    @property
    def px(self):
        return self.joint.sum(axis=1)

    @property
    def pi(self):
        return self.joint / self.px[:, None]

    def tables(self, sieve=None):
        """A row for each atom, whose sampling weight is its chance."""
        x, a, k = np.indices(self.p.shape).reshape(3, -1)
        mu, pi, shares = self.mu[x], self.pi[x], self.joint.sum(axis=0)
        basis, surface, inside = Levels(len(shares)), None, slice(None)
        if sieve is not None:
            basis, surface = sieve.placed_on(a, self.p.ravel()), Surface(DOSES, shares, mu, pi, shares, (0, np.inf))
            pi, inside = pi / shares, basis.nodes.astype(int)
        rows, seen = np.arange(len(a)), self.seen.sum(axis=2)
        plain = Tables.for_dose(
            *(basis, (self.counts / self.times)[k], a, mu[:, inside], pi[:, inside], mu[rows, a], pi[rows, a]),
            weights=self.p.ravel(),
            rho=(seen / self.joint)[x, a],
        )
        return replace(plain, surface=surface, relative_exposure=self.times[k] / (self.seen @ self.times / seen)[x, a])


def assert_solves(solution, law, estimand, h=2e-6):
    def at(atom, t):
        return np.atleast_1d(estimand(replace(law, p=(1 - t) * law.p + t * atom)))

    atoms = np.eye(law.p.size).reshape(-1, *law.p.shape)
    slopes = [(8 * (at(e, h) - at(e, -h)) - at(e, 2 * h) + at(e, -2 * h)) / (12 * h) for e in atoms]
    np.testing.assert_allclose(solution.estimate, estimand(law), atol=1e-12)
    np.testing.assert_allclose(solution.influence / law.p.reshape(-1, 1) / law.p.size, slopes, rtol=0, atol=1e-7)


SIEVE = Sieve(2, 4, (1, 6)).placed_on(DOSES)  # it cannot hold the curve, and leaves a dose out


def projected(law, curves):
    weighted = SIEVE(DOSES).T * law.joint.sum(axis=0)
    return np.linalg.solve(weighted @ SIEVE(DOSES), weighted @ curves)


@CASES
@LINKS
def test_the_curve_under_the_doses_own_measure(case, link):
    law = Law.draw(7, case)
    assert_solves(one_step(law.tables(SIEVE), link), law, lambda law: projected(law, law.px @ link(law.mu)))


@CASES
@LINKS
@pytest.mark.parametrize("levels", [2, 3])
def test_the_overlap_population(case, link, levels):
    def estimand(law):
        return np.average(link(law.mu), axis=0, weights=law.px / np.sum(1 / law.pi, axis=1))

    law = Law.draw(levels, case)
    tables = law.tables()
    assert_solves(one_step(tables, link, semiparametric.overlap_population(tables.pi, tables.a)), law, estimand)


@CASES
@LINKS
def test_the_trend(case, link):
    def estimand(law):
        d = DOSES - (law.pi @ DOSES)[:, None]
        return np.sum(law.joint * d * link(law.mu)) / np.sum(law.joint * d**2)

    law = Law.draw(7, case)
    tables = law.tables(SIEVE)
    assert_solves(semiparametric.trend(tables, link).solve(tables, link), law, estimand)


@CASES
@LINKS
@pytest.mark.parametrize("treatments", [2, 3, 7])
def test_the_coefficient(case, link, treatments):
    family, is_dose = NegativeBinomial(alpha=0.7), treatments == 7
    columns = DOSES[:, None] if is_dose else np.eye(treatments)[:, 1:]

    def mean_time(law):
        return law.seen @ law.times / law.seen.sum(axis=2)

    def estimand(law):
        """Weighted least squares, with an intercept for each covariate value."""
        time = mean_time(law)
        root = np.sqrt(law.joint * time**2 / link.derivative(law.mu) ** 2 / family.variance(time * law.mu)).ravel()
        design = np.hstack([np.tile(columns, (3, 1)), np.repeat(np.eye(3), treatments, axis=0)])
        return np.linalg.lstsq(design * root[:, None], link(law.mu).ravel() * root)[0][:-3]

    law = Law.draw(treatments, case)
    x, a, k = np.indices(law.p.shape).reshape(3, -1)
    tables = replace(law.tables(SIEVE if is_dose else None), size=mean_time(law)[x], size_observed=mean_time(law)[x, a])
    assert_solves(semiparametric.coefficient(tables, link, family, exposure=law.times[k]).corrected(), law, estimand)


@CASES
@LINKS
@pytest.mark.parametrize("delta", [-2, 1])
def test_a_shift_of_the_dose(case, link, delta):
    moved = np.where(np.isin(DOSES + delta, DOSES), DOSES + delta, DOSES).astype(int)

    def estimand(law):
        return [np.sum(law.joint * link(mu)) for mu in (law.mu[:, moved], law.mu)]

    law = Law.draw(7, case)
    tables = law.tables(SIEVE)
    assert_solves(semiparametric.dose_shift(tables, link, delta).solve(tables, link), law, estimand)


@CASES
@LINKS
def test_a_shift_of_the_odds(case, link):
    def estimand(law):
        q = law.pi * [1, 2.5] / (law.pi @ [1, 2.5])[:, None]
        return [law.px @ np.sum(chances * link(law.mu), axis=1) for chances in (q, law.pi)]

    law = Law.draw(2, case)
    tables = law.tables()
    assert_solves(semiparametric.odds_shift(tables, link, 2.5).solve(tables, link), law, estimand)


@CASES
@LINKS
@pytest.mark.parametrize("sieve", [None, SIEVE], ids=["levels", "dose"])
def test_heterogeneity(case, link, sieve):
    def estimand(law):
        g, weighted = link(law.mu), MODIFIERS.T * law.px
        effects = g[:, 2] - g[:, 1] if sieve is None else (SIEVE(2) - SIEVE(1))[0] @ projected(law, g.T)
        return np.linalg.solve(weighted @ MODIFIERS, weighted @ effects)

    law = Law.draw(7 if sieve else 3, case)
    modifiers = np.repeat(MODIFIERS, law.p[0].size, axis=0)
    assert_solves(semiparametric.heterogeneity(law.tables(sieve), link, modifiers, 2, 1).corrected(), law, estimand)


@CASES
@LINKS
def test_conditional_influence_holds_the_covariates_fixed(case, link):
    law = Law.draw(3, case)
    tables = law.tables()
    solution = semiparametric.estimators.substitution(tables, link, None, conditional=True)
    assert_solves(solution, law, lambda other: law.px @ link(other.mu))


@LINKS
def test_targeting_solves_the_score_equations_of_shifts_and_modifiers(link):
    law, other = Law.draw(7, "missing"), np.random.default_rng(0).uniform(0.5, 2, (63, 1))
    right = law.tables(SIEVE)
    surface = replace(right.surface, mu=right.surface.mu * other)
    wrong = replace(right, mu=right.mu * other, mu_observed=right.mu_observed * other[:, 0], surface=surface)
    everyone, modifiers = np.ones(63), np.repeat(MODIFIERS, 21, axis=0)
    assert np.abs(estimands.dose_shift(wrong, link, 1).substitute(wrong, link).score).min() > 0.01
    shifted = estimands.targeted_dose_shift(wrong, link, Poisson(), 1, everyone).substitute(wrong, link)
    np.testing.assert_allclose(shifted.score, 0, atol=1e-7)
    star = estimands.fluctuate_along(wrong, link, Poisson(), modifiers, everyone)
    np.testing.assert_allclose(estimands.heterogeneity(star, link, modifiers, 2, 1).score, 0, atol=1e-7)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (Terms(np.nan, 1.0), "weight must be finite"),
        (Terms(1.0, np.ones(5)), "a row for each of the 12"),
        (Terms(1.0, 1.0, share=0.0), "positive mean"),
        (Terms(np.ones((12, 2)), np.ones((12, 3))), "one or 3"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(EdfsemiError, match=message):
        terms.solve(Law.draw(2, "plain").tables(), get_link("log"))
