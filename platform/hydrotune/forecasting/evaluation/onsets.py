"""Counts the floods whose onset was warned of, which says more than a count of flooded steps.

Once a river is above a threshold, it is easy to forecast that it will stay there. An *onset* is the
step at which it goes above. A forecast's *origin* is the last step that it may use, and its *lead*
is the number of steps from there to the time that is forecast.
"""

import numpy as np

from hydrotune.forecasting.features.windows import in_history


def count_onsets(
    is_beyond: np.ndarray, steps: np.ndarray, is_warning: np.ndarray, lead: int
) -> dict[str, int]:
    """Return how many onsets were warned of and missed, and how many warnings were false.

    Only forecasts that were made while the river was within the threshold count. An onset is warned
    of if the forecast for its step is a warning. Warnings for consecutive steps are one warning,
    which is false if the river stayed within the threshold from its first origin to its last step.

    Args:
        is_beyond: For each step of the record, whether its reading is beyond the threshold.
        steps: The steps that were forecast, in increasing order.
        is_warning: For each of those, whether its forecast is a warning.
        lead: The lead.
    """
    lead = max(lead, 1)  # a simulation is judged against the step before
    was_beyond = in_history(is_beyond, steps - 1, lead)
    is_onset = is_beyond[steps] & ~was_beyond

    is_early_warning = is_warning & ~is_beyond[steps - lead]
    warned_steps = steps[is_early_warning]
    came_true = (was_beyond | is_beyond[steps])[is_early_warning]
    warning_numbers = np.cumsum(np.diff(warned_steps, prepend=-2) > 1)
    return {
        "onsets_warned": int((is_onset & is_warning).sum()),
        "onsets_missed": int((is_onset & ~is_warning).sum()),
        "false_warnings": len(set(warning_numbers) - set(warning_numbers[came_true])),
    }
