"""Checks a program's placeholders and patterns against its experiment, before the first trial."""

import difflib
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.experiment.schema import Experiment
from hydrotune.objectives.command.placeholders import Placeholder, Text
from hydrotune.objectives.command.scores import CHECKPOINT, STEP
from hydrotune.search.space.space import Space

_MAX_ROUNDING_SHARE = 0.05
"""A format is too coarse if it moves a bound, or a value between them, by more than this share."""
_WORD_IN_BRACES = re.compile(r"\{(?P<name>[\w.]{1,100})(?::[^{}\s]{1,20})?\}")
_MIN_LIKENESS = 0.7


def check_space(space: Space) -> None:
    """Refuse a space that has no parameters, or values that cannot be written as text."""
    if not space.parameters:
        raise InputError(
            "a `command` needs a `space`, as in {rate: {low: 0.001, high: 1, log: true}}."
        )
    if objects := space.objects():
        raise InputError(
            f"space: a program gets its values as text, so it cannot take {objects[0]!r:.60}. Give "
            "numbers or words."
        )


def check_placeholders(placeholders: Sequence[Placeholder], space: Space) -> list[str]:
    """Refuse a parameter that is never written, or a format that cannot write its values.

    Returns:
        Warnings of fields that are too narrow or too coarse for a part of the space.
    """
    used = {placeholder.name for placeholder in placeholders}
    # A parameter that only switches others on and off (see `when`) has its effect through them.
    used.update(name for parameter in space.parameters.values() for name in parameter.needs)
    if unused := [name for name in space.parameters if name not in used]:
        raise InputError(
            f"no argument of `command` and no file under `templates` has {{{unused[0]}}}, so the "
            f"search could not change {join_names(unused)}. Add it there, or drop it from `space`."
        )
    extremes = space.extremes() | {name: [0] for name in {"seed", "trial"} - set(space.parameters)}
    warnings: dict[str, str] = {}
    for placeholder in placeholders:
        if warning := _field_warning(placeholder, extremes.get(placeholder.name, [""])):
            warnings.setdefault(str(placeholder), warning)
    return list(warnings.values())


def _field_warning(placeholder: Placeholder, extremes: Sequence[Any]) -> str | None:
    is_range = len(extremes) == 2 and all(type(value) is float for value in extremes)
    if is_range:  # bounds are often round numbers, which any format writes exactly
        extremes = [*extremes, extremes[0] + (extremes[1] - extremes[0]) * 0.87]
    texts = [placeholder.text_for(value) for value in extremes]  # this refuses a wrong format
    for value, text in zip(extremes, texts, strict=True):
        try:
            placeholder.fill(value)
        except InputError as error:
            return f"{error} Trials with such values will fail."
        if isinstance(value, float) and _is_rounded_away(value, text):
            return (
                f"{placeholder.location}: {placeholder} writes {value:g} as {text.strip()}, so the "
                "program will not get the values that are recorded. Use more decimals, or a format "
                "such as 12.4e."
            )
    return None


def _is_rounded_away(value: float, text: str) -> bool:
    try:
        return abs(float(text) - value) > _MAX_ROUNDING_SHARE * abs(value)
    except ValueError:  # the format adds a fill character or a percent sign
        return False


def misspelt_placeholder_warnings(texts: Mapping[str, Text], names: Sequence[str]) -> list[str]:
    """Return a warning for each word in braces that is nearly a known name, such as `{raet}`.

    `texts` has the command and the templates, by what messages call them.
    """
    warnings = {}
    for source, text in texts.items():
        plain_parts = (part for part in text.parts if isinstance(part, str))
        for match in itertools.chain.from_iterable(map(_WORD_IN_BRACES.finditer, plain_parts)):
            word = match["name"]
            near = word not in warnings and difflib.get_close_matches(word, names, 1, _MIN_LIKENESS)
            if near:
                warnings[word] = (
                    f"{source}: {match[0]} is left as it is. Did you mean {{{near[0]}}}?"
                )
    return list(warnings.values())


def compile_patterns(experiment: Experiment) -> list[re.Pattern[str]]:
    """Return the experiment's `pattern`s, and check that it gives its scores in only one way."""
    patterns = []
    for text in experiment.pattern:
        try:
            patterns.append(re.compile(text))
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(
                f"pattern: '{text}' is no regular expression ({error}). Mend it."
            ) from None
        if not patterns[-1].groupindex:
            raise InputError(
                f"pattern: '{text}' has no named group. Name each score, as in (?P<rmse>\\S+)."
            )
    ways = [key for key in ("pattern", "results", "simulated") if getattr(experiment, key)]
    if patterns and all({STEP, CHECKPOINT} & set(each.groupindex) for each in patterns):
        ways.remove("pattern")  # it finds reports and checkpoints, which go with any way
    if len(ways) > 1:
        raise InputError(f"`{ways[0]}` and `{ways[1]}` both say where the scores are. Drop one.")
    return patterns


def metrics_of(experiment: Experiment, patterns: Sequence[re.Pattern[str]]) -> list[str]:
    """Return the experiment's `metric`. The default is the one score that its patterns find."""
    if not patterns or experiment.results:
        return experiment.metric
    groups = dict.fromkeys(name for pattern in patterns for name in pattern.groupindex)
    names = [name for name in groups if name not in (STEP, CHECKPOINT)]
    if not names:
        return experiment.metric
    if not experiment.metric and len(names) > 1:
        raise InputError(
            f"`pattern` finds several scores. Set `metric` to one of: {join_names(names)}."
        )
    for metric in experiment.metric:
        if metric not in names:
            raise InputError(
                f"metric: `pattern` has no such group: {unknown_name('score', metric, names)}"
            )
    return experiment.metric or names
