"""Plain sentences about a search's result."""

from collections.abc import Mapping
from typing import Any

FUTURE_DATA = (
    "Hindcast: SSA saw the whole record, so these scores use future data and could not be had in "
    "real time."
)


def on_forecast(search: Mapping[str, Any]) -> list[str]:
    """Takes a search's entry in the summary."""
    metric = search["metric"].removeprefix("validation_")
    sign = 1 if search["direction"] == "maximize" else -1
    test = {name: splits["test"][metric] for name, splits in search["scores"].items()}
    model = test.pop("model")
    unbeaten = [f"{name} ({s:.4g})" for name, s in test.items() if sign * model <= sign * s]
    notes = [FUTURE_DATA] if search["uses_future_data"] else []
    if unbeaten:
        notes.append(
            f"On the test period the winner ({metric.upper()} {model:.4g}) does not beat "
            f"{' or '.join(unbeaten)}."
        )
    if dropped := sum(part["dropped"] for part in search["samples"].values()):
        notes.append(f"{dropped:,} samples touch a gap and were dropped.")
    return notes


def on_bounds(params: Mapping[str, Any], reached: Mapping[str, str]) -> list[str]:
    at_bound = [f"{name} = {params[name]:.4g} ({side}est)" for name, side in reached.items()]
    if not at_bound:
        return []
    return [f"At a bound of the space: {', '.join(at_bound)}. A wider range may do better."]
