import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pyts.decomposition import SingularSpectrumAnalysis

from hydrotune.forecasting.features.ssa import SSABasis


def walk(seed, length=120):
    return np.random.default_rng(seed).normal(size=length).cumsum()


@given(st.integers(0, 999), st.integers(1, 15), st.integers(1, 4))
def test_the_components_add_up_to_the_series(seed, window, delay):
    series = walk(seed)
    basis = SSABasis.fit(series, window, delay)
    total = sum(basis.reconstruct(series, [k]) for k in range(1, window + 1))
    assert np.allclose(total, series)


def test_the_components_are_those_of_pyts():
    series = walk(0, 300)
    theirs = SingularSpectrumAnalysis(window_size=9).fit_transform(series[None]).reshape(9, -1)
    basis = SSABasis.fit(series, 9)
    assert np.allclose([basis.reconstruct(series, [k]) for k in range(1, 10)], theirs)


@given(st.integers(2, 9), st.integers(1, 3), st.integers(1, 12), st.data())
def test_the_causal_filter_is_reconstruction_up_to_the_origin(window, delay, lags, data):
    series = walk(window)
    components = sorted(data.draw(st.sets(st.integers(1, window), min_size=1)))
    basis = SSABasis.fit(series[:60], window, delay)
    matrix = basis.causal_filter(components, lags)
    known = series[: data.draw(st.integers(matrix.shape[1], len(series)))]
    expected = basis.reconstruct(known, components)[-lags:]
    assert np.allclose(matrix @ known[-matrix.shape[1] :], expected)


def test_a_gap_is_not_bridged():
    series = walk(1)
    series[50] = np.nan
    basis = SSABasis.fit(series, 5)
    whole = basis.reconstruct(series, [1, 2])
    assert np.isnan(whole[50])
    assert np.allclose(whole[:50], basis.reconstruct(series[:50], [1, 2]))
