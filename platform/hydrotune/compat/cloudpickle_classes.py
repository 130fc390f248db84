"""Makes a class that cloudpickle has copied load as a new class, in every process.

cloudpickle gives each copied class an id. In the process that has the original, loading the copy
then overwrites the original's methods with ones that see a snapshot of its module's globals. The
user's class would from then on ignore changes to those.
"""

from typing import Any

_CLASS_BUILDERS = ("_make_skeleton_class", "_make_skeleton_enum")
"""cloudpickle's private functions whose last argument but one is that id."""


def without_class_id(reduced: Any) -> Any:
    """Return what cloudpickle's `reducer_override` gave, without the id of a copied class.

    If cloudpickle has renamed its functions, the id stays, and the copy still loads.
    """
    if not isinstance(reduced, tuple) or getattr(reduced[0], "__name__", "") not in _CLASS_BUILDERS:
        return reduced
    build, (*arguments, _class_id, extra), *rest = reduced
    return (build, (*arguments, None, extra), *rest)
