"""The base of every block of settings, and how a mistake in one is put into words."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from hydrotune.errors import unknown_name


class UnknownKey(ValueError):
    def __init__(self, key: str, valid: list[str]) -> None:
        super().__init__(unknown_name("key", key, valid))
        self.key = key


class SettingsBlock(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise UnknownKey(str(key), list(cls.model_fields))
        return given


def as_list(value: Any) -> Any:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


Name = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) in (int, float) else v)]
Names = Annotated[list[Name], BeforeValidator(as_list)]


def explain(error: ValidationError, label: str, lines: Mapping[tuple[str, ...], int]) -> str:
    """The first mistake, with the line of its key where `lines` has it."""
    first = error.errors()[0]
    place = tuple(str(part) for part in first["loc"])
    cause = first.get("ctx", {}).get("error")
    if cause:
        problem = str(cause)
    elif first["type"] == "missing":
        problem = "this is needed. Add it."
    elif first["type"] == "model_type":
        problem = f"this takes `key: value` lines, not {first['input']!r}."
    else:
        problem = f"{first['msg'].replace('Input should', 'it should')}, not {first['input']!r}."
    key = (*place, cause.key) if isinstance(cause, UnknownKey) else place
    line = lines.get(key) or (lines.get(key[:-1]) if key and key[-1].isdigit() else None)
    where = label + (f", line {line}" if line else "")
    return ": ".join(filter(None, [where, ".".join(place), problem]))


class Instance:
    """A sampler or a pruner from Python. A folder knows it by its state when it was given."""

    def __init__(self, value: Any) -> None:
        import joblib

        self.value = value
        state = vars(value)
        self._digest = joblib.hash({key: _hashable(item) for key, item in state.items()})

    def __repr__(self) -> str:
        return f"{type(self.value).__name__} {str(self._digest)[:12]}"

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (repr(self),)

    def __deepcopy__(self, memo: Any) -> "Instance":
        return self


def _hashable(value: Any) -> Any:
    import joblib

    if code := getattr(value, "__code__", None):
        return code.co_code, repr([c for c in code.co_consts if not hasattr(c, "co_code")])
    try:
        return joblib.hash(value)
    except Exception:
        return type(value).__name__
