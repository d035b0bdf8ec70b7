import numpy as np
import pandas as pd
import pytest

import edfsemi
from edfsemi import simulate
from tests.support import GLMS

DESIGN = simulate.linear("gaussian")


def test_the_table_is_what_the_fits_give():
    fits = []

    def recording(**arguments):
        fits.append(edfsemi.fit(**arguments))
        return fits[-1]

    row = simulate.study(recording, DESIGN, 200, 12, alpha=0.5, **GLMS).table.loc["onestep", "link", "1 vs 0"]
    effects = pd.concat([fit.effect().summary_frame(0.5) for fit in fits])
    errors, covered = effects["estimate"] - 0.6, ((effects["lower"] < 0.6) & (effects["upper"] > 0.6)).mean()
    expected = [errors.mean(), np.sqrt((errors**2).mean()), effects["se"].mean() / errors.std(), covered]
    expected += [np.sqrt(covered * (1 - covered) / 12), (effects["upper"] - effects["lower"]).mean(), 12]
    np.testing.assert_allclose(row, expected)


def test_a_study_resumes_after_a_crash_and_refuses_anothers_file(tmp_path):
    path, calls = tmp_path / "runs.jsonl", []

    def counting(**arguments):
        calls.append(None)
        return edfsemi.fit(**arguments)

    simulate.study(edfsemi.fit, DESIGN, 100, 3, path=path, **GLMS)
    path.write_text(path.read_text()[:-20])
    resumed = simulate.study(counting, DESIGN, 100, 5, path=path, **GLMS)
    assert len(calls) == 3
    pd.testing.assert_frame_equal(resumed.runs, simulate.study(edfsemi.fit, DESIGN, 100, 5, n_jobs=2, **GLMS).runs)
    before = path.read_text()
    with pytest.raises(edfsemi.EdfsemiError, match="holds another study"):
        simulate.study(edfsemi.fit, DESIGN, 101, 5, path=path, **GLMS)
    assert path.read_text() == before


def test_refusals_and_warnings_are_counted_not_hidden():
    result = simulate.study(edfsemi.fit, simulate.linear("poisson"), 12, 10, formula="y ~ a", **GLMS)
    assert 0 < len(result.refusals) < 10
    assert result.warnings["DataWarning"] > 0
    assert "runs refused" in repr(result)
    with pytest.raises(edfsemi.EdfsemiError, match="Every run was refused"):
        simulate.study(edfsemi.fit, DESIGN, 100, 2, outcome_model="nothing")
