"""A skewed, positive outcome: going to college and hourly wages, in Mroz's 1975 sample of married women.

Needs the ``examples`` extra.
"""

import causaldata
import numpy as np

import edfsemi

data = causaldata.Mroz.load_pandas().data
working = data[data["lfp"]].assign(wage=lambda rows: np.exp(rows["lwg"]))

# wc and hc say whether she and her husband went to college.
fit = edfsemi.fit("wage ~ wc + hc + age + k5 + k618 + inc", working, treatment="wc", family="gamma", repeats=3)

print(fit.effect(scale="ratio"), end="\n\n")
print(fit.effect(scale="difference", method="tmle", population="treated"), end="\n\n")
# Ability is not in these data: how strong would such a confounder have to be?
print(fit.sensitivity())
