import numpy as np
import pytest
from statsmodels.genmod import families as peers
from statsmodels.genmod.families import links

import edfsemi
from edfsemi import families
from tests.support import assert_same, clinic, quick

DATA = clinic()
MEANS = np.array([0.1, 0.45, 0.8])


@pytest.mark.parametrize(
    ("peer", "outcome", "family", "link"),
    [
        (peers.Gamma(links.Log()), "cost", "gamma", "log"),
        (peers.Gamma(), "cost", "gamma", "inverse"),
        (peers.InverseGaussian(), "cost", "inverse_gaussian", "inverse_squared"),
        (peers.Gaussian(), "cost", "gaussian", "identity"),
        (peers.Binomial(links.Probit()), "event", "binomial", "probit"),
        (peers.Binomial(links.Cauchy()), "event", "binomial", "cauchit"),
        (peers.Poisson(links.Sqrt()), "y", "poisson", "sqrt"),
        (peers.NegativeBinomial(alpha=0.3), "y", families.NegativeBinomial(0.3), "log"),
        (peers.Tweedie(var_power=1.2), "y", families.Tweedie(1.2), "log"),
        (peers.Tweedie(var_power=2), "cost", "gamma", "log"),
        (peers.Tweedie(), "y", "quasipoisson", "log"),
    ],
)
def test_a_family_brings_its_link_and_parameters(peer, outcome, family, link, tmp_path):
    fit = quick(DATA, f"{outcome} ~ a + x", family=peer)
    assert (fit.family, fit.link.name) == (families.get_family(family), link)
    fit.save(tmp_path / "fit")
    assert_same(
        edfsemi.load(tmp_path / "fit"), quick(DATA, f"{outcome} ~ a + x", family=family, link=link), scale="link"
    )


def test_a_link_that_is_asked_for_comes_before_the_familys():
    assert quick(DATA, family=peers.Poisson(), link="sqrt").link.name == "sqrt"
    assert quick(DATA, family="poisson", link=links.Identity()).link.name == "identity"


@pytest.mark.parametrize(
    "peer", [links.LogLog(), links.CLogLog(), links.Cauchy(), links.LogC(), links.Power(0.3), links.NegativeBinomial(2)]
)
def test_links_keep_their_values(peer):
    link = families.get_link(peer)
    np.testing.assert_allclose(link(MEANS), peer(MEANS))
    np.testing.assert_allclose(link.inverse(peer(MEANS)), MEANS)
    np.testing.assert_allclose(link.derivative(MEANS), peer.deriv(MEANS))
    np.testing.assert_allclose(link.second_derivative(MEANS), peer.deriv2(MEANS), rtol=1e-6)


def test_a_power_and_link_that_have_no_name_here_are_passed_back_to_load(tmp_path):
    peer = peers.Tweedie(links.Power(0.3), var_power=2.5)
    fit = quick(DATA, "cost ~ a + x", family=peer)
    np.testing.assert_allclose(fit.family.variance(MEANS), MEANS**2.5)
    fit.save(tmp_path / "fit")
    assert_same(edfsemi.load(tmp_path / "fit", family=peer, link=peer.link), fit, scale="link")


def test_a_class_or_a_changed_variance_is_refused():
    changed = peers.Poisson()
    changed.variance = np.square
    for family, message in [(peers.Gamma, r"instance: Gamma\(\)"), (changed, "Quasi")]:
        with pytest.raises(edfsemi.EdfsemiError, match=message):
            quick(DATA, family=family)
