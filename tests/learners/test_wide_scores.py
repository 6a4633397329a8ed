"""Risk sets and hazards stay whole when scores or weights differ by many orders of magnitude."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.learners import ByArm, Cox, KaplanMeier
from helpers import close, numbers, warned


def lab_rows():
    """A lab value is measured at times 0 to 19. The hazard of dropout is 0.03 exp(lab)."""
    random, records = np.random.default_rng(1), []
    for subject in range(600):
        for start in range(20):
            lab = random.normal()
            dropout, death = random.exponential(1 / (0.03 * np.exp(lab))), random.exponential(1 / 0.03)
            length = min(dropout, death, 1.0)
            records.append((subject, subject % 2, start, start + length, lab, length == dropout, length == death))
            if length < 1:
                break
    return pd.DataFrame(records, columns=["id", "arm", "start", "stop", "lab", "dropout", "death"])


ROWS = lab_rows()
IS_LATE = ROWS.index == ROWS[ROWS.dropout & (ROWS.start == 19)].stop.idxmin()
OUTLIERS = {f"outlier {value}": ROWS.lab.mask(IS_LATE, value) for value in (25, 40, 100, 999, 9999)}
TRENDS = {f"trend {slope}": ROWS.lab + slope * ROWS.start for slope in (-2.25, 1, 2.25, 10)}
LABS = OUTLIERS | TRENDS


@pytest.mark.parametrize("case", LABS)
def test_cox_has_the_coefficient_of_coxph(case):
    """By survival 3.5. It does not converge from 999 on, but the outlier is its whole risk set well before that."""
    model = Cox().fit(ROWS.stop, ROWS.dropout, np.column_stack([ROWS.arm, LABS[case]]), start=ROWS.start)
    close(model.coefficients[1], 1.0342731 if case in OUTLIERS else 1.0315122, 1e-7)


def test_an_outlier_that_fails_first_changes_nothing_without_starts():
    rows = ROWS.query("start == 0").sort_values("stop")
    rows = rows.assign(dropout=rows.dropout | (rows.stop == rows.stop.min()))
    rest = Cox().fit(rows.stop[1:], rows.dropout[1:], rows.lab[1:])
    close(Cox().fit(rows.stop, rows.dropout, [999, *rows.lab[1:]]).coefficients, rest.coefficients)


@pytest.mark.parametrize("case", TRENDS)
@pytest.mark.parametrize("learner", ["cox", ByArm("cox")], ids=str)
def test_a_trend_that_everyone_shares_does_not_change_the_weights(case, learner):
    def fitted(lab):
        roles = {"id": "id", "start": "start", "time": "stop", "event": "death", "treatment": "arm"}
        data = drcox.SurvivalData(ROWS.assign(lab=lab), **roles, covariates=["lab"])
        return numbers(drcox.IPCW(learner).fit(data, n_jobs=1))

    close(fitted(TRENDS[case]), fitted(ROWS.lab), 1e-7)


def test_kaplan_meier_before_a_heavy_row_enters():
    weights = np.where(IS_LATE, 1e20, 1 + ROWS.id % 3 / 7)
    model = KaplanMeier(by_arm=False).fit(ROWS.stop, ROWS.dropout, ROWS[["arm"]], weights, start=ROWS.start)
    staying = [
        1 - weights[ROWS.stop == time].sum() / weights[(ROWS.start < time) & (time <= ROWS.stop)].sum()
        for time in ROWS.stop[ROWS.dropout & (ROWS.stop <= 15)]
    ]
    close(model.predict_survival([[0]], [15]), [[np.prod(staying)]])


@pytest.mark.parametrize("code", [-99999, -1e9])
def test_a_code_that_takes_a_row_out_of_every_risk_set_does_not_hide_the_slope(code):
    is_coded = ROWS.index == ROWS[~ROWS.dropout & (ROWS.start == 0)].index[0]
    found = Cox().fit(ROWS.stop, ROWS.dropout, ROWS.lab.mask(is_coded, code), start=ROWS.start)
    others = ROWS[~is_coded]
    close(found.coefficients, Cox().fit(others.stop, others.dropout, others.lab, start=others.start).coefficients, 1e-7)


@pytest.mark.parametrize("folds", [1, 3])
@pytest.mark.parametrize(("slope", "warns"), [(10, False), (100, True)])
def test_a_trend_that_takes_the_scores_out_of_range_is_warned_of(folds, slope, warns):
    roles = {"id": "id", "start": "start", "time": "stop", "event": "death", "treatment": "arm", "covariates": ["lab"]}
    result = drcox.IPCW(folds=folds).fit(drcox.SurvivalData(ROWS.assign(lab=ROWS.lab + slope * ROWS.start), **roles))
    assert bool(warned(result, "drifts so far")) == warns
