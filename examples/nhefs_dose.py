"""A binary outcome and a dose: the change in cigarettes a day from 1971 to 1982, and death by 1992, in NHEFS.

Needs the ``examples`` extra. Pass a file name to save the picture.
"""

import sys

import causaldata

import edfsemi

data = causaldata.nhefs_complete.load_pandas().data
# The change cannot be less than minus the 1971 level, so only heavier smokers could have had every dose.
smokers = data[data["smokeintensity"] >= 20].rename(columns={"smkintensity82_71": "change"})

fit = edfsemi.fit(
    "death ~ change + sex + race + age + C(education) + smokeintensity + smokeyrs + C(exercise) + C(active) + wt71",
    smokers,
    treatment="change",
    family="bernoulli",
    dose_range=(-17.5, 17.5),  # people answer in fives, so the ends lie between two heaps
)
print(fit.summary(), end="\n\n")
print(fit.effect(treated=-10, reference=0, scale="difference"), end="\n\n")
print(f"Is the curve flat? p = {fit.flatness_test('response').pvalue:.2f}")

if len(sys.argv) > 1:
    ax = fit.plot(scale="response")
    ax.set(xlabel="Change in cigarettes a day, 1971 to 1982", ylabel="Risk of death by 1992")
    ax.figure.savefig(sys.argv[1], dpi=110)
