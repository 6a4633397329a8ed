"""The survival curves that the hazard ratios imply, and their influences."""

from collections.abc import Iterator

import numpy as np

from drcox._core import Equation, Solution
from drcox._types import Array
from drcox.inference.estimates import monotone_hazard
from drcox.inference.survival.free_curves import Estimate


def _inverse_risk_totals(equation: Equation, beta: Array) -> Array:
    """1 / S⁽⁰⁾ by slot, or 0 where nobody is at risk. Efron's steps are replaced by their middle one."""
    sums, share_removed = equation.sums, 0.5 - 0.5 / equation.efron_steps
    at_risk = equation.usable * (sums.at_risk - share_removed[:, None] * sums.events)
    totals = np.einsum("sa,a->s", at_risk, np.exp([0.0, *beta]))
    return np.divide(1.0, totals, out=np.zeros(len(totals)), where=totals > 0)


def cox_survival(solution: Solution, chosen: Array) -> Iterator[Estimate]:
    """Each arm's S_a(t) = Σ_s p_s exp(-e^{β_a} Λ_s(t)), with p the strata's overall shares.

    A subject moves it in three ways, which add up to its influence:

    1. through the shares, by (w_i / Σ w) (its own stratum's curve - S_a);
    2. through its stratum's baseline, by ∂S_a/∂Λ_s × Σ_{u ≤ t} (dN_i - Y_i e^{β_i} dΛ_s) / S⁽⁰⁾(u);
    3. through β, by Σ_s ∂S_a/∂Λ_s × (Λ_s x_a - Σ_{u ≤ t} x̄ dΛ_s), times its influence on β.
    """
    equation, process, rows = solution.equation, solution.process, solution.rows
    rows.require_ratio()
    timeline = process.timeline
    hazard_ratios = np.exp([0.0, *solution.beta])
    x_of_arm = np.eye(rows.arm_count)[:, 1:]
    subject_share = process.population / process.population.sum()
    stratum_share = np.bincount(rows.stratum, subject_share, rows.stratum_count)

    hazard_table = equation.residual_tables(solution.beta).hazard
    hazard = hazard_table[:, :1]
    running_table = timeline.sum_to(hazard_table)
    chosen_slots = timeline.last_slots(chosen)
    # Λ as strata × times, and Σ x̄ dΛ as strata × times × terms.
    cumulative_hazard = monotone_hazard(solution, running_table[:, 0])[chosen_slots]
    cumulative_mean = running_table[chosen_slots, 1:]
    # What one more event in a slot adds to Λ at each chosen time.
    hazard_per_event = _inverse_risk_totals(equation, solution.beta)[:, None] * (timeline.time[:, None] <= chosen)

    for arm, hazard_ratio in enumerate(hazard_ratios):
        stratum_curves = np.exp(-hazard_ratio * cumulative_hazard)
        estimate = np.einsum("s,st->t", stratum_share, stratum_curves)
        slope_in_baseline = -hazard_ratio * stratum_share[:, None] * stratum_curves

        through_shares = subject_share[:, None] * (stratum_curves - estimate)[rows.stratum]

        through_baseline = np.zeros((len(rows), len(chosen)))
        for own_arm, own_ratio in enumerate(hazard_ratios):
            per_event = hazard_per_event * equation.usable[:, own_arm, None] * slope_in_baseline[timeline.stratum]
            per_at_risk = -own_ratio * hazard * per_event
            process.project(equation.sums, own_arm, per_event, per_at_risk, through_baseline)

        baseline_shift = cumulative_hazard[:, :, None] * x_of_arm[arm] - cumulative_mean
        slope_in_beta = np.einsum("st,stp->pt", slope_in_baseline, baseline_shift)
        through_beta = np.einsum("ip,pt->it", solution.influence, slope_in_beta)

        yield Estimate(estimate, through_shares + through_baseline + through_beta)
