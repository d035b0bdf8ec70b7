"""The array-level layer, on predictions made elsewhere: quitting smoking and death, in NHEFS.

Needs the ``examples`` extra.
"""

import causaldata
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from edfsemi.families import Bernoulli, get_link
from edfsemi.semiparametric import Tables, confidence_limits, covariance, one_step, tmle

data = causaldata.nhefs_complete.load_pandas().data
x = data[["sex", "age", "smokeintensity", "smokeyrs", "wt71"]].to_numpy(dtype=float)
a, y = data["qsmk"].to_numpy(dtype=int), data["death"].to_numpy(dtype=int)

# Any out-of-fold predictions will do: a row for each person, and a column for each level.
model = make_pipeline(SplineTransformer(n_knots=3), LogisticRegression(C=5, max_iter=1000))
mu, pi = np.empty((len(y), 2)), np.empty((len(y), 2))
for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(x, a):
    pi[test] = model.fit(x[train], a[train]).predict_proba(x[test])
    for level in (0, 1):
        rows = train[a[train] == level]
        mu[test, level] = model.fit(x[rows], y[rows]).predict_proba(x[test])[:, 1]

tables, identity = Tables.for_levels(y, a, mu, pi), get_link("identity")
for name, solution in [("one-step", one_step(tables, identity)), ("TMLE", tmle(tables, identity, Bernoulli()))]:
    difference = solution.apply([-1, 1])
    lower, upper = confidence_limits(difference.estimate, covariance(difference.influence))[0]
    print(f"{name:8} risk difference {difference.estimate[0]:+.4f} (95% interval {lower:+.4f} to {upper:+.4f})")
