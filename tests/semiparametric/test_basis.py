import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import edfsemi
from edfsemi.semiparametric import Sieve

sieves = st.builds(
    lambda degree, extra, low, width: Sieve(degree, degree + 1 + extra, (low, low + width)),
    st.integers(0, 4),
    st.integers(0, 9),
    st.floats(-5, 5),
    st.floats(0.1, 20),
)


@given(sieves, st.lists(st.floats(-3, 3), min_size=5, max_size=5))
def test_reproduces_polynomials_up_to_its_degree(sieve, coefficients):
    polynomial = np.polynomial.Polynomial(coefficients[: sieve.degree + 1], sieve.domain)
    beta, at = sieve.project(polynomial(sieve.nodes)), np.linspace(*sieve.domain, 31)
    np.testing.assert_allclose(sieve(at) @ beta, polynomial(at), atol=1e-9)
    np.testing.assert_allclose(sieve.derivative(at) @ beta, polynomial.deriv()(at), atol=1e-7)


@given(sieves)
def test_gram_matrix_matches_adaptive_quadrature(sieve):
    gram, _ = integrate.quad_vec(lambda a: sieve(a).T @ sieve(a), *sieve.domain, points=sieve.breaks[1:-1])
    np.testing.assert_allclose(sieve.gram, gram, atol=1e-11)


def test_dimension_counts_functions_which_vanish_outside_the_domain():
    np.testing.assert_allclose(Sieve(3, 7)([-0.1, 0, 0.3, 1, 1.1]) @ np.ones(7), [0, 1, 1, 1, 0])
    with pytest.raises(edfsemi.EdfsemiError, match="4 or more"):
        Sieve(degree=3, dimension=3)
