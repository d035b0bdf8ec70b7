"""What people bring to a formula from R, Stata and plain Python, and how each is written here."""

import ast

import numpy as np

from edfsemi.errors import EdfsemiError

_FUNCTIONS = {
    "factor as.factor as.character ordered": "For categories, write C(x).",
    "relevel": "Write C(x) for a covariate. For the treatment, pass reference= to effect().",
    "poly": "Write x + I(x**2) for a quadratic, or bs(x, df=4) for a spline.",
    "s ns rcs lo pspline": "For a spline, write cr(x, df=4) or bs(x, df=4). The default models find curves themselves.",
    "cbind": "Put the successes left of '~', and give the successes plus the failures as trials=.",
    "offset": "Pass the exposure itself, not its log, as exposure=. A time to an event needs none.",
    "Surv": "For a time to an event, use edfsemi.fit_survival, with Surv(time, status) left of '~'.",
    "tt": "Covariates that change over time are not supported. The default hazard model lets their effects change.",
    "cluster Error": "Pass the grouping as cluster=.",
    "strata": "Write C(x) for a fixed effect, or pass a survey's strata as strata=.",
    "weights": "Pass sampling weights as weights=.",
    "interaction": "Write C(x):C(z).",
    "ifelse if_else": "Write np.where(condition, yes, no).",
    "as.numeric as.integer as.double": "Write x.astype(float), or x.cat.codes for a Categorical.",
    "is.na": "Write x.isna().",
    "pmin pmax": "Write np.minimum(x, z) or np.maximum(x, z).",
    "ln": "Write np.log(x).",
    "cut": "Write pd.cut(x, bins).",
    "c": "Write C(x) for categories, and [1, 2] for a list.",
}
_BY_NAME = {name: hint for names, hint in _FUNCTIONS.items() for name in names.split()}
_SYNTAX = {
    "%in%": "For %in%, write x.isin([...]).",
    "^": "For a power, write I(x**2), and to cross terms (x + z)**2.",
    "`": "In place of backticks, write Q('name').",
    "$": "Name the column alone, without its frame and '$'.",
    "&&": "Write I((x > 0) & (z > 0)).",
    "|": "Write C(group) for fixed effects, or pass the grouping as cluster=.",
    "!": "For 'not', write I(~x).",
    "#": "For an interaction, write x:z or x*z.",
}
_STATA = {"i": "C({})", "c": "{}"}


def function_hint(name: str) -> str:
    """What to write for a function that is not defined."""
    if name in _BY_NAME:
        return f" {_BY_NAME[name]}"
    return f" Did you mean np.{name}?" if hasattr(np, name) else ""


def syntax_hint(text: str) -> str:
    """What to write for text that Python cannot read."""
    called = [hint for name, hint in _BY_NAME.items() if "." in name and f"{name}(" in text]
    return "".join(
        f" {hint}" for hint in called or [hint for mark, hint in _SYNTAX.items() if mark in text.replace(" ", "")][:1]
    )


def prefix_hint(prefix: str, name: str) -> str:
    """What to write for Stata's ``i.name`` and ``c.name``."""
    return f" For Stata's {prefix}.{name}, write {_STATA[prefix].format(name)}." if prefix in _STATA else ""


def failure_hint(cause: BaseException) -> str:
    """What to write for a term that pandas cannot evaluate."""
    if "truth value" in str(cause):
        return (
            " On columns, write (x > 0) & (z > 0) for 'and', | for 'or', ~ for 'not', x.isin([...]) for 'in', "
            "np.where for 'if', and np.maximum for max."
        )
    if "Unordered Categoricals" in str(cause):
        return " Those categories have no order. Name the ones that you mean, with .isin([...])."
    if any(mark in str(cause) for mark in ("for |", "for &", "'or_'", "'and_'", "'invert'", "'ror_'", "'rand_'")):
        return " On columns of floats, write each as a comparison: I((x == 1) | (z == 1))."
    return " To do arithmetic on truth values, add .astype(int)." if "boolean" in str(cause) else ""


def refuse_misread_operators(text: str, tree: ast.expr) -> None:
    """Refuse operators that Python would take for work on bits, which whole numbers would let pass in silence."""
    for node in ast.walk(tree):
        if _is(node, ast.BitXor) and (node is tree or isinstance(getattr(node, "right", None), ast.Constant)):
            inner = tree.args[0] if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "I" and tree.args else tree
            written = ast.unparse(inner).replace(" ^ ", "**")
            raise EdfsemiError(f"In {text!r}, ^ is not a power. Write I({written}).")
        if isinstance(node, ast.Compare):
            for right in node.comparators:
                if _is(right, ast.BitAnd, ast.BitOr) and isinstance(getattr(right, "left", None), ast.Constant):
                    raise EdfsemiError(
                        f"In {text!r}, & and | come before the comparisons. Put each of those in brackets, as in "
                        "I((x > 0) & (z > 0))."
                    )
    if _is(tree, ast.BitOr):
        raise EdfsemiError(
            f"There are no random or absorbed effects such as {text!r}. Write C(group) for fixed effects, or pass the "
            f"grouping as cluster=. For 'or', write I({text}); for a binomial's size, give trials=."
        )
    if _is(tree, ast.BitAnd):
        raise EdfsemiError(f"In {text!r}, & does not join terms. Use + or :, or write I({text}) for 'and'.")


def _is(node: ast.AST, *operators: type) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, operators)
