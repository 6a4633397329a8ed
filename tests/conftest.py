import os

import matplotlib
import pytest
from hypothesis import HealthCheck, Phase, settings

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
