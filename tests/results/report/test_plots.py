import numpy as np
import pytest
from matplotlib import pyplot

import edfsemi
from tests.support import clinic, exact, quick, quietly

DATA = clinic(600)


@pytest.fixture
def ax():
    figure, axes = pyplot.subplots()
    yield axes
    figure.canvas.draw()
    pyplot.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_curve_shows_the_estimates_both_bands_and_the_users_names(ax):
    fit = quick(
        DATA.rename(columns={"dose": "dose ($ per $)"}), "y ~ Q('dose ($ per $)') + x", "dose ($ per $)", exposure="z"
    )
    assert fit.plot(ax=ax, scale="response") is ax
    doses, heights = ax.lines[0].get_data()
    means = fit.means(doses, "response")
    np.testing.assert_allclose(heights, means.params)
    for band, simultaneous in zip(ax.collections, (False, True)):
        assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(
            means.conf_int(0.05, simultaneous)["upper"].max()
        )
    assert legend(ax) == ["estimate", "95% pointwise", "95% simultaneous", "doses"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"dose (\$ per \$)", "Rate of y per unit of z")


def test_weak_overlap_is_marked(ax):
    design = edfsemi.simulate.paper("poisson", "dose")
    with quietly():
        assert "weak overlap" in legend(quick(design.sample(1000), design.formula, **exact(design)).plot(ax=ax))


def test_the_forest_plot_shows_each_effect(ax):
    fit = quick(DATA, "y ~ arm + x + region", "arm")
    fit.plot(ax=ax, scale="ratio", by="region")
    np.testing.assert_allclose(ax.lines[0].get_xdata(), fit.effect(scale="ratio", by="region").params)
    assert ax.get_xscale() == "log"
    east = (DATA["region"] == "east").sum()
    assert [tick.get_text().strip() for tick in ax.get_yticklabels()[:2]] == [
        f"region = east (n = {east})",
        "none vs drug",
    ]


@pytest.mark.parametrize("kind", ["overlap", "balance", "effects"])
@pytest.mark.parametrize("treatment", ["a", "arm", "dose"])
def test_every_plot_names_the_treatment(kind, treatment, ax):
    drawn = quick(DATA, f"y ~ {treatment} + x + region", treatment).plot(kind)
    assert drawn is not ax
    assert treatment in " ".join([drawn.get_xlabel(), *(text.get_text() for text in drawn.texts)]).split()
    drawn.figure.canvas.draw()
