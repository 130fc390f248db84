import functools

import pytest
from optuna.testing import pytest_samplers as suites

from support import SAMPLERS


class TestSingleObjective(
    suites.BasicSamplerTestCase, suites.RelativeSamplerTestCase, suites.SingleOnlySamplerTestCase
):
    @pytest.fixture(params=SAMPLERS)
    def sampler(self, request):
        return functools.partial(request.param, n_trials=20)
