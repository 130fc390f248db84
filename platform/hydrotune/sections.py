"""The base class, field types and error messages that all blocks of settings share."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from hydrotune.errors import unknown_name


class UnknownKey(ValueError):
    """A block of settings has a key that it does not define."""

    def __init__(self, key: str, valid: list[str]) -> None:
        is_of_space = key == "start_from"
        super().__init__(
            "`start_from` goes under `space`." if is_of_space else unknown_name("key", key, valid)
        )
        self.key = key


class SettingsBlock(BaseModel):
    """A block of settings, such as `data` or `split`. It is immutable, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, block: Any) -> Any:
        if isinstance(block, dict):
            unknown = [key for key in block if key not in cls.model_fields]
            if unknown:
                raise UnknownKey(str(unknown[0]), list(cls.model_fields))
        return block


def as_list(value: Any) -> Any:
    """Return a value as a list, so that `leads: 1` means `leads: [1]`. None is an empty list."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


Name = Annotated[str, BeforeValidator(_number_as_text)]
"""The name of a column or the like. A number is accepted too, as YAML reads 2020 as one."""
Names = Annotated[list[Name], BeforeValidator(as_list)]


def describe_validation_error(
    error: ValidationError, source: str, lines: Mapping[tuple[str, ...], int]
) -> str:
    """Return a message on the first mistake that pydantic found, as `file, line: key: problem`.

    Args:
        error: What pydantic raised.
        source: The file or option that the settings came from.
        lines: The line number of each key, by its path, as far as they are known.
    """
    mistake = error.errors()[0]
    path = tuple(str(part) for part in mistake["loc"])
    cause = mistake.get("ctx", {}).get("error")
    if cause:
        problem = str(cause)
    elif mistake["type"] == "missing":
        problem = "this is needed. Add it."
    elif mistake["type"] == "model_type":
        problem = f"this takes `key: value` lines, not {mistake['input']!r}."
    else:
        rule = mistake["msg"].replace("Input should", "it should")
        problem = f"{rule}, not {mistake['input']!r}."

    key = (*path, cause.key) if isinstance(cause, UnknownKey) else path
    line = lines.get(key)
    if not line and key and key[-1].isdigit():  # an item of a list takes the line of the list
        line = lines.get(key[:-1])
    location = f"{source}, line {line}" if line else source
    return ": ".join(part for part in (location, ".".join(path), problem) if part)


class Instance:
    """Wraps an Optuna sampler or pruner that was given as an object, in place of a name.

    The object changes as a search runs, so it is identified by a digest of its attributes at the
    time when it was given. The wrapper's `repr` holds that digest and goes into a folder's
    settings. A pickled wrapper becomes that text, and a deep copy is the wrapper itself.

    The names of this class and of its module are inside digests that output folders store, so
    neither may change.
    """

    def __init__(self, value: Any) -> None:
        import joblib

        self.value = value
        state = vars(value)
        self._digest = joblib.hash({key: _attribute_digest(item) for key, item in state.items()})

    def __repr__(self) -> str:
        return f"{type(self.value).__name__} {str(self._digest)[:12]}"

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (repr(self),)

    def __deepcopy__(self, memo: Any) -> "Instance":
        return self


def _attribute_digest(value: Any) -> Any:
    """Return what identifies an attribute: a function's code, else a hash, else its type's name."""
    import joblib

    if code := getattr(value, "__code__", None):
        constants = [constant for constant in code.co_consts if not hasattr(constant, "co_code")]
        return code.co_code, repr(constants)
    try:
        return joblib.hash(value)
    except Exception:  # it cannot be pickled
        return type(value).__name__
