"""For each process that hydrotune starts, before it loads the large libraries."""

import gc


def collect_seldom() -> None:
    """They make many objects that stay, and looking through those slows their import."""
    gc.set_threshold(50_000)
