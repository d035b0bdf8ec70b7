"""Counts with several levels: coinsurance and doctor visits in the RAND Health Insurance Experiment."""

import numpy as np
import statsmodels.api as sm

import edfsemi

data = sm.datasets.randhie.load_pandas().data
# lncoins is log(coinsurance + 1). idp, lpi and fmde are other parts of the plan, so they are no confounders.
data["coinsurance"] = np.expm1(data["lncoins"]).round()
data["visits"] = data["mdvis"]

fit = edfsemi.fit(
    "visits ~ C(coinsurance) + physlm + disea + hlthg + hlthf + hlthp",
    data,
    treatment="coinsurance",
    family="poisson",
)
# The overlap warning is real: in these data the 95% and 100% plans have no rows at many values of disea.
# Rows are person-years, and this extract has no ID to pass as cluster=, so the intervals are too narrow.
print(fit.summary())
