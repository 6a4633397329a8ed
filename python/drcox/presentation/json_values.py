"""A result as values that strict JSON can hold."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from drcox import _core
from drcox.inference.tables import Description, Emulated, Overview

FORMAT_VERSION = 1


def versions() -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "drcox_version": _core.VERSION}


def json_ready(value: Any) -> Any:
    """Built-in values only, with `None` for a number that is not finite."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_ready(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def _emulation(emulated: Emulated, data: Description) -> dict[str, Any]:
    return {
        "people": data.people,
        "people_with_events": data.people_with_events,
        "protocol": emulated.protocol,
        "flow": emulated.flow,
        "late_share": emulated.late_share,
        "risk": emulated.risks.by_arm,
        "risk_difference": emulated.risks.differences,
        "risk_ratio": emulated.risks.ratios,
    }


def as_dict(overview: Overview, diagnostics: Mapping[str, Any]) -> dict[str, Any]:
    data, estimates = overview.data, overview.estimates
    found = {
        **versions(),
        "estimator": estimates.estimator,
        "level": estimates.level,
        **dict(estimates.summary.items()),
        "cov": overview.cov.to_dict(),
        "rows": data.counts["rows"].sum(),
        "events": data.counts["events"].sum(),
        "dropped": data.dropped,
        "reference": data.arms[0] if data.arms else None,
        "arms": data.counts,
        "seed": overview.settings.get("seed"),
        "settings": overview.settings,
        "diagnostics": diagnostics,
    }
    found |= {} if overview.assumption is None else {"assumption": overview.assumption}
    if data.competing is not None:
        counts = data.competing.set_axis(data.counts["arm"])
        found |= {"hazard": estimates.hazard, "causes": data.causes, "competing_events": counts.to_dict()}
    if features := {model.title: model.features for model in overview.models if model.features}:
        found["memory_columns"] = features
    found |= {} if overview.emulated is None else {"emulation": _emulation(overview.emulated, data)}
    found |= {} if overview.adjusted_times is None else {"acceleration": overview.adjusted_times.acceleration}
    found |= {"adjust": data.adjusted} if data.adjusted else {}
    found |= {"time_unit": data.time_unit} if data.time_unit else {}
    found |= {"roles": list(data.tallies.values())} if data.tallies else {}
    found |= {"termination_visits": data.terminations} if data.terminations else {}
    found |= {"late_entries": data.late_entries} if data.late_entries else {}
    found |= {"censoring_values": data.censoring_values} if data.censoring_values else {}
    return dict(json_ready(found))
