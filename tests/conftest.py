import matplotlib
from hypothesis import HealthCheck, Phase, settings

matplotlib.use("Agg")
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
