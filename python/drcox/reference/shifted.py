"""Each subject's process when dropouts fail δ times as fast as like subjects who stayed."""

from typing import Any

import numpy as np

from drcox._types import Array
from drcox.reference.subjects import before, hazard


def shifted_processes(
    time: Array,
    event: Array,
    dropped_out: Array,
    times: Array,
    failure: Array,
    dropout: Array,
    others: Any = 1.0,
    *,
    delta: Any,
    scale: Any = 1.0,
) -> tuple[Array, Array]:
    """The at-risk and event process of H = H⁰ + H¹, for on study and for dropped out but alive.

    `dropout` is the curve of the censorings that δ applies to, and `others` is G_a, that of the rest.
    `delta` may differ by row. With a floor, `scale` is G / max(G, floor) at each time.
    """
    Y = (time[:, None] >= times) * 1.0
    exits = time[:, None] == times
    dN = exits * np.asarray(event, float)[:, None]
    dN_d = exits * np.asarray(dropped_out, float)[:, None]
    G_a = before(np.broadcast_to(others, Y.shape))
    scale = before(np.broadcast_to(scale, Y.shape))
    failure_hazard, dropout_hazard = hazard(failure), hazard(dropout)

    on_study, dropped, odds = np.ones(len(time)), np.zeros(len(time)), np.zeros(len(time))
    H = np.empty(Y.shape)
    for k in range(len(times)):
        lam, mu = failure_hazard[:, k], dropout_hazard[:, k]
        residual = (dN[:, k] - Y[:, k] * lam) * scale[:, k] / G_a[:, k]
        odds = (1 - lam) ** (delta - 1) * odds
        on_study = (1 - lam) * on_study - residual
        dropped = (1 - lam) ** delta * dropped - delta * odds * residual

        moved = mu * on_study + (dN_d[:, k] - (Y[:, k] - dN[:, k]) * mu) / G_a[:, k]
        on_study, dropped = on_study - moved, dropped + moved
        odds = (odds + mu) / (1 - mu)
        H[:, k] = on_study + dropped
    return before(H), before(H) - H
