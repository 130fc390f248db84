"""Writes the manual's reference of commands and of experiment keys, from the code.

Run it with `make reference` after you change a command, an option, a key or its description. The
pages are committed so that they can be read in the repository. A test fails if they are stale.
"""

import ast
import inspect
import itertools
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hydrotune.cli.commands import app
from hydrotune.experiment import schema
from hydrotune.records.options import ReadOptions

REFERENCE = Path(__file__).parent / "reference"
NOTICE = "<!-- Written by docs/generate_reference.py. Edit the code, then run `make reference`. -->"

COMMANDS_INTRODUCTION = """\
# Commands

This page lists every command and option. `hydrotune COMMAND --help` prints the same text.

Results go to standard output. Progress and warnings go to standard error, and a run's warnings are
also in `summary.json` and at the top of its report.

| Exit code | Meaning |
|---|---|
| 0 | Done |
| 1 | No trial succeeded |
| 2 | Bad input. The message says what to change |
| 3 | `evaluate --fail-if-worse` found a model worse, or the readings shifted |
| 130 | Interrupted. Repeat the command to resume |"""

KEYS_INTRODUCTION = """\
# Experiment keys

An experiment is a YAML file that says what to search, and how. This page lists every key that it
may have. `hydrotune init` writes an experiment to edit. `init --function` writes one for your own
function, and `init --command` for a program.

```yaml
name: leaf-river
data:
  file: leaf.csv
  target: flow_m3s
  inputs: [rain_mm]
split: {validation: 1991-01-01, test: 1996-01-01}
leads: [1, 2, 3]
space: auto
```

A dot in a name stands for nesting: `data.target` is the key `target` under `data`. To replace a key
for one run, give `--set KEY=VALUE`, as in `--set 'leads=[1,3]'` or `--set space.C.high=100`. From
Python, give `set={"split.test": 0.2}`, or a top-level key as a keyword.

What goes under `space` is in [Search spaces](search-spaces.md). The
[glossary](../concepts/glossary.md) explains terms such as lead and NSE."""


def table(header: list[str], rows: list[list[str]]) -> str:
    def line(cells: list[str]) -> str:
        texts = [" ".join(cell.split()).replace("|", "\\|") for cell in cells]
        return f"| {' | '.join(texts)} |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def page(parts: list[str]) -> str:
    return "\n\n".join([*parts, NOTICE]) + "\n"


def argument_name(argument: Any) -> str:
    return argument.metavar or argument.name.upper()


def parameter_row(parameter: Any) -> list[str]:
    """Return the name and the description of a command's argument or option."""
    description = parameter.help or ""
    if parameter.param_type_name == "argument":
        name = argument_name(parameter)
    elif parameter.is_flag:
        name = ", ".join(parameter.opts)
    else:
        name = f"{', '.join(parameter.opts)} {parameter.metavar or parameter.name.upper()}"
        if parameter.required:
            description += " Required."
    if parameter.default is not None and parameter.default is not False:
        description += f" Default: `{parameter.default}`."
    return [f"`{name}`", description]


def command_section(name: str, command: Any) -> list[str]:
    kinds = [parameter.param_type_name for parameter in command.params]
    usage = ["hydrotune", name]
    usage += [argument_name(p) for p in command.params if p.param_type_name == "argument"]
    if "option" in kinds:
        usage.append("[OPTIONS]")
    parts = [f"## {name}", f"`{' '.join(usage)}`", inspect.cleandoc(command.help)]
    if command.params:
        rows = [parameter_row(parameter) for parameter in command.params]
        parts.append(table(["Argument or option", "Meaning"], rows))
    return parts


def commands_page() -> str:
    commands = typer.main.get_command(app).commands
    overview = [
        [f"[`{name}`](#{name})", command.help.split("\n\n")[0]]
        for name, command in commands.items()
    ]
    parts = [COMMANDS_INTRODUCTION, table(["Command", "Does"], overview)]
    for name, command in commands.items():
        parts += command_section(name, command)
    return page(parts)


def field_descriptions(model: type[BaseModel]) -> dict[str, str]:
    """Return the docstring under each field of a model, inherited fields included."""
    descriptions = {}
    for base in reversed(model.__mro__):
        if not base.__module__.startswith("hydrotune."):
            continue
        [definition] = ast.parse(inspect.getsource(base)).body
        for field, following in itertools.pairwise(definition.body):
            if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr):
                descriptions[field.target.id] = ast.literal_eval(following.value)
    return descriptions


def default_text(field: FieldInfo) -> str:
    """Return a key's default as it is written in YAML, or nothing if it is empty or a block."""
    if field.is_required():
        return ""
    value = field.get_default(call_default_factory=True)
    if value in (None, [], {}) or isinstance(value, BaseModel):
        return ""
    return "`" + json.dumps(value).replace('"', "") + "`"


def keys_table(
    model: type[BaseModel], prefix: str, keys: Collection[str] | None = None, defaults: bool = True
) -> str:
    """Return a table of a model's keys, or of those among `keys`, with `prefix` before each."""
    descriptions = field_descriptions(model)
    rows = []
    for key, field in model.model_fields.items():
        if keys is not None and key not in keys:
            continue
        if key not in descriptions:
            raise ValueError(f"{model.__name__}.{key} has no docstring. Write one under the field.")
        default = [default_text(field)] if defaults else []
        rows.append([f"`{prefix}{key}`", *default, descriptions[key]])
    return table(["Key", "Default", "Meaning"] if defaults else ["Key", "Meaning"], rows)


def keys_page() -> str:
    function_keys = {"objective", "direction", "files", "repeats", "retest"}
    forecast_keys = {"data", *schema.FORECAST_KEYS}
    other_keys = function_keys | forecast_keys | schema.OBJECTIVE_KEYS
    common_keys = set(schema.Experiment.model_fields) - other_keys
    reading_keys = set(ReadOptions.model_fields)
    return page(
        [
            KEYS_INTRODUCTION,
            "## Any experiment",
            keys_table(schema.Experiment, "", common_keys),
            "### What a trial takes",
            keys_table(schema.Resources, "resources."),
            "## Tuning a function or a program",
            keys_table(schema.Experiment, "", function_keys),
            keys_table(schema.RetestSpec, "retest."),
            "### A program",
            keys_table(schema.Experiment, "", schema.PROGRAM_KEYS),
            "### Calibration",
            "A function or a program is calibrated when the experiment has [`data`](#the-record). "
            "`split.test` then sets the test period. `simulated` also takes the keys under "
            "[Reading a file](#reading-a-file).",
            keys_table(schema.Experiment, "", schema.CALIBRATION_KEYS),
            keys_table(
                schema.Simulated, "simulated.", set(schema.Simulated.model_fields) - reading_keys
            ),
            "## Forecasting a record",
            keys_table(schema.Experiment, "", forecast_keys),
            "### The record",
            keys_table(schema.Data, "data.", set(schema.Data.model_fields) - reading_keys),
            keys_table(schema.Resample, "data.resample."),
            keys_table(schema.Roles, "data.roles."),
            "### Reading a file",
            "hydrotune guesses how to read a file, and these keys overrule a guess. They also "
            "apply to an entry of `data.join`, and under `data.weather`.",
            keys_table(ReadOptions, "data."),
            "### Weather forecasts",
            keys_table(
                schema.Weather, "data.weather.", set(schema.Weather.model_fields) - reading_keys
            ),
            "### Training, validation and test periods",
            keys_table(schema.SplitSpec, "split."),
            keys_table(schema.Storms, "split.events."),
            "### Fitting again",
            keys_table(schema.RefitSpec, "refit."),
            "### Variants",
            "A key that a variant leaves out has the experiment's value.",
            keys_table(schema.Variant, "variants.NAME.", defaults=False),
        ]
    )


PAGES = {"commands.md": commands_page, "experiment-keys.md": keys_page}

if __name__ == "__main__":
    for file_name, make_page in PAGES.items():
        (REFERENCE / file_name).write_text(make_page(), encoding="utf-8")
