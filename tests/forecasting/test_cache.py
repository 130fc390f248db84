import numpy as np
from cachetools import LRUCache

from hydrotune.forecasting.features import cache
from support import catchment, forecast


def test_results_are_reused_by_content_within_the_bound(monkeypatch):
    monkeypatch.setattr(cache, "results", LRUCache(100_000, cache.results.getsizeof))
    calls = []
    doubled = cache.cached(lambda values: calls.append(1) or 2 * values)
    assert doubled(np.arange(5.0)) is doubled(np.arange(5.0))
    assert doubled(np.arange(1.0, 6))[0] == 2
    for size in (*range(5000, 5010), 50_000):
        doubled(np.zeros(size))
    assert len(calls) == 13
    assert 0 < cache.results.currsize <= 100_000


def test_a_warm_cache_changes_no_trial():
    cache.results.clear()
    cold, warm = (forecast(catchment(), trials=15, out=out).trials["value"] for out in "ab")
    assert len(cache.results) > 0
    assert cold.equals(warm)
