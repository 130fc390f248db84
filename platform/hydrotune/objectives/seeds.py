"""The seeds of the trials of a user's function or program."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from hydrotune.files import plain


def trial_seed(search_seed: int, identity: Mapping[str, Any]) -> int:
    """Return a 32-bit seed that depends only on the search's seed and the trial's identity."""
    try:
        text = json.dumps([search_seed, plain(identity)], sort_keys=True)
    except TypeError:  # keys that cannot be sorted
        text = json.dumps([search_seed, plain(identity)])
    return int(hashlib.sha256(text.encode()).hexdigest()[:8], 16)


def replicate_seed(seed_of_trial: int, replicate: int) -> int:
    """Return the seed of one run of a trial's configuration. The first has the trial's own."""
    return trial_seed(seed_of_trial, {"replicate": replicate}) if replicate else seed_of_trial
