import os

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from validation import CHECKS

matplotlib.use("Agg")
# Some tests edit the XML of a workbook, which openpyxl spells otherwise if it finds lxml.
os.environ["OPENPYXL_LXML"] = "False"
# Shrinking a failure here takes minutes, and the examples are small already.
settings.register_profile(
    "drcox",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("drcox")


@pytest.fixture
def plain_sandwich(monkeypatch):
    """No correction for few clusters, for tests that hold small data against the sandwich of a reference."""
    monkeypatch.setattr("drcox.data.analysed.rows.MANY_CLUSTERS", 0)


@pytest.fixture(autouse=True)
def as_the_validation_page_says(request):
    """A test on that page must compare numbers, and no more loosely than the page says."""
    check = CHECKS.get(request.node.nodeid.removeprefix("tests/").partition("[")[0])
    if check is None:
        yield
        return
    tolerances, compare = [], np.testing.assert_allclose

    def recorded(found, expected, rtol=1e-7, atol=0, **options):
        tolerances.append(max(rtol, np.max(atol)))
        compare(found, expected, rtol, atol, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np.testing, "assert_allclose", recorded)
        yield
    assert tolerances and max(tolerances) <= check.tolerance
