"""Converts the distributions of SciPy, Optuna and Ray Tune to entries of a space.

SciPy and Ray Tune load slowly, so they are imported only for a space that uses them.
"""

import math
from collections.abc import Mapping
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from hydrotune.errors import InputError
from hydrotune.search.space.quantiles import Quantiles

Entry = dict[str, Any]
"""One parameter of a space as YAML would give it, such as {"low": 0, "high": 1}."""


def is_distribution(value: Any) -> bool:
    """Return whether a value describes what to sample, and so must not be taken for a constant."""
    if isinstance(value, type):
        return False
    is_hyperopt = type(value).__module__.startswith("hyperopt.pyll")
    # scikit-learn takes anything with `rvs` for a distribution.
    is_scipy = hasattr(type(value), "rvs") or _has_quantiles(value)
    return isinstance(value, BaseDistribution) or _is_from_tune(value) or is_scipy or is_hyperopt


def convert_entry(entry: Any) -> Any:
    """Return a space's entry with its distribution converted. Any other entry is unchanged.

    The distribution stands alone, or under the key `distribution` beside others such as `when`.
    """
    if is_distribution(entry):
        return _entry_of(entry)
    if not isinstance(entry, Mapping):
        _refuse_nested(entry)
        return entry
    if "grid_search" in entry:
        raise InputError(
            "tune.grid_search has no equivalent. Write {'choices': [...]}, and set `searcher` to "
            "grid to try every combination."
        )
    if is_distribution(entry.get("distribution")):
        others = {key: value for key, value in entry.items() if key != "distribution"}
        return _entry_of(entry["distribution"]) | others
    return entry


def _entry_of(distribution: Any) -> Entry:
    """Return the entry that is equivalent to a distribution, or raise an InputError."""
    if isinstance(distribution, CategoricalDistribution):
        return _choices(distribution.choices)
    if isinstance(distribution, FloatDistribution | IntDistribution):
        return _from_optuna(distribution)
    if _is_from_tune(distribution):
        return _from_tune(distribution)
    if _has_quantiles(distribution):
        return _from_scipy(distribution)
    raise _no_equivalent(f"this {type(distribution).__name__}")


def _from_optuna(distribution: FloatDistribution | IntDistribution) -> Entry:
    entry: Entry = {"low": distribution.low, "high": distribution.high, "log": distribution.log}
    if isinstance(distribution, IntDistribution):
        entry["type"] = "int"
    if distribution.step and not distribution.log:
        entry["step"] = distribution.step
    return entry


def _from_scipy(distribution: Any) -> Entry:
    """Return a plain range if the distribution is one, and otherwise an entry of its quantiles."""
    from scipy import stats

    if type(distribution).__name__ == "Normal" and hasattr(distribution, "icdf"):
        # SciPy's newer `Normal` cannot be copied, as a space must be, but `norm` can.
        distribution = stats.norm(distribution.mu, distribution.sigma)
    quantiles = Quantiles(distribution)
    family = getattr(getattr(distribution, "dist", None), "name", "")
    low, high = map(float, distribution.support()) if family else (math.nan, math.nan)
    if family == "randint":
        return {"low": int(low), "high": int(high), "type": "int"}
    if family == "uniform":
        return {"low": low, "high": high, "log": False}
    if family in ("loguniform", "reciprocal") and low > 0:
        is_shifted = not math.isclose(distribution.median(), math.sqrt(low) * math.sqrt(high))
        if not is_shifted:
            return {"low": low, "high": high, "log": True}
    return {"distribution": quantiles}


def _from_tune(domain: Any) -> Entry:
    """Return the entry for a Ray Tune domain, such as `tune.uniform(0, 1)`."""
    from ray.tune.search import sample

    if isinstance(domain, sample.Categorical):
        return _choices(domain.categories)
    if not isinstance(domain, sample.Float | sample.Integer):
        raise InputError(
            "tune.sample_from has no equivalent. Compute the value in the objective, or make the "
            "parameter depend on another with `when` or `at_most`."
        )
    sampler = domain.get_sampler()
    step = None
    if isinstance(sampler, sample.Quantized):
        sampler, step = sampler.get_sampler(), sampler.q
    is_integer = isinstance(domain, sample.Integer)
    if is_integer and step == 1:  # to Ray Tune, q=1 is the same as no step
        step = None
    is_log = isinstance(sampler, sample.LogUniform)

    if isinstance(sampler, sample.Normal) and not step:
        from scipy.stats import norm

        return _from_scipy(norm(sampler.mean, sampler.sd))
    if not (isinstance(sampler, sample.Uniform) or (is_log and not step)):
        raise _no_equivalent(f"a {'quantised ' if step else ''}{sampler} distribution of Ray Tune")
    if not is_integer:
        entry = {"low": domain.lower, "high": domain.upper, "log": is_log}
        return entry | {"step": step} if step else entry
    if step:  # the multiples of the step, up to and including the upper bound
        low, high = math.ceil(domain.lower / step) * step, domain.upper // step * step
        return {"low": low, "high": high, "type": "int", "step": step}
    return {"low": domain.lower, "high": domain.upper - 1, "type": "int", "log": is_log}


def _choices(choices: Any) -> Entry:
    _refuse_nested(list(choices))
    return {"choices": list(choices)}


def _refuse_nested(value: Any) -> None:
    """Raise an InputError if the value is a distribution, or holds one at any depth."""
    if is_distribution(value):
        raise InputError(
            "a distribution inside a list or a choice cannot be searched. Make it a parameter of "
            "its own, with `when` if it is conditional. To give the objective the object itself, "
            "unsampled, write {'value': ...} or {'choices': [...]}."
        )
    if type(value) in (list, tuple, dict):
        items = value.values() if isinstance(value, dict) else value
        for item in items:
            _refuse_nested(item)


def _no_equivalent(what: str) -> InputError:
    return InputError(
        f"{what} has no equivalent. Give `low` and `high`, `choices`, or a SciPy distribution of "
        "one variable. To give the objective the object itself, write {'value': ...}."
    )


def _is_from_tune(value: Any) -> bool:
    """Return whether a value is a Ray Tune domain, without importing Ray."""
    classes = type(value).__mro__
    return any(cls.__name__ == "Domain" and cls.__module__.startswith("ray.") for cls in classes)


def _has_quantiles(value: Any) -> bool:
    """Return whether a value has the methods of a classic or a newer SciPy distribution."""
    kind = type(value)
    is_newer_scipy = hasattr(kind, "icdf") and kind.__module__.startswith("scipy.")
    return is_newer_scipy or (hasattr(kind, "ppf") and hasattr(kind, "cdf"))
