"""Finds the base class of scikit-learn's searches, which is in a private module.

That class, `BaseSearchCV`, passes `predict`, `score` and the like on to the best estimator. It is
found here through its public subclasses, so it may be renamed or moved.
"""

from typing import Any

import sklearn
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV


def search_base_class() -> Any:
    """Return the nearest class that `GridSearchCV` and `RandomizedSearchCV` both inherit from.

    Raises:
        ImportError: That class does not have the methods of a search.
    """
    base = next(cls for cls in RandomizedSearchCV.__mro__ if issubclass(GridSearchCV, cls))
    if not (hasattr(base, "predict") and hasattr(base, "score")):
        raise ImportError(
            f"hydrotune.SearchCV does not work with scikit-learn {sklearn.__version__}, whose "
            "searches no longer share a base class. Install scikit-learn 1.9, or use hydrotune.run."
        )
    return base


BaseSearchCV = search_base_class()
