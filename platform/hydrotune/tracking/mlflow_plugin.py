"""Keeps a model that release 0.1.0 or 0.2.0 logged from hiding the installed hydrotune.

Such a model carries a package named `hydrotune`, and puts it first on `sys.path`. If the program
has not imported hydrotune by then, every later import gets the model's old or partial copy. The
model's code cannot be changed, but MLflow imports its plug-ins before it loads any model. This
module is registered as one in pyproject.toml, so the installed package takes the name first.

Every program that imports MLflow imports this module, so it must stay free of imports.
"""


class NoRunContext:
    """An MLflow run context provider that never applies, and so adds no tag to any run."""

    def in_context(self) -> bool:
        return False

    def tags(self) -> dict[str, str]:
        return {}
