"""A whole tipping point, beside the fit that it starts from and beside multiple imputation."""

from functools import partial

import drcox

from benches.dropout_design import TAU, complete, observed
from benches.peers import lifelines
from benches.speed.measure import Rows, faster, grows, race


def search() -> Rows:
    frame = complete(1, 1000)
    data = observed(frame)
    result = drcox.AIPCW().fit(data)
    (fit, searching), (_, point) = race(partial(drcox.AIPCW().fit, data), result.tipping_point, rounds=9)
    work = f"tipping_point, n = 1,000, {len(point.table)} values of δ"
    yield grows(work, searching, "the default fit", fit, f"δ = {point.delta:.2f}")

    deltas = point.table["delta"]
    (imputing,), (imputed,) = race(lambda: [lifelines.imputed(frame, delta, TAU) for delta in deltas], rounds=1)
    distance = (point.table["estimate"] - imputed).abs().max()
    yield faster(
        work, searching, "50 imputations a value, on lifelines", imputing, f"β differs by at most {distance:.3f}"
    )
