"""Each quantity, the independent source that it is checked against, the tolerance and the test.

Run this file to run those tests and rewrite docs/validation.md. In any run, `conftest.py` fails a test of this list
that compares no numbers, or that compares them more loosely than is stated here.
"""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "validation.md"


class Check(NamedTuple):
    quantity: str
    source: str
    tolerance: float
    test: str


SECTIONS = {
    "Ordinary analyses": [
        Check(
            "Cox estimate and covariance, with ties, strata, weights and clusters",
            "R's `coxph`",
            1e-09,
            "estimators/test_known_values.py::test_mple_against_coxph",
        ),
        Check("The same in ACTG175", "R's `coxph`", 1e-08, "estimators/test_known_values.py::test_mple_on_actg175"),
        Check(
            "Adjusted hazard ratios",
            "R's `coxph`",
            1e-07,
            "estimators/test_adjusted.py::test_the_ordinary_estimate_is_that_of_r",
        ),
        Check(
            "Baseline hazard, influences, log-rank test and test of proportional hazards",
            "R's survival",
            1e-09,
            "inference/test_outputs.py::test_mple_outputs_against_r",
        ),
        Check(
            "Quantiles and their limits",
            "R's `survfit`",
            1e-09,
            "inference/test_bands_and_quantiles.py::test_quantiles_equal_survfits",
        ),
        Check(
            "Cause-specific and Fine–Gray ratios; delayed entry",
            "R's `coxph` and `finegray`",
            1e-08,
            "estimators/test_competing_and_entry.py::test_hazard_ratios_equal_those_of_r",
        ),
        Check(
            "Cumulative incidences, restricted means and time lost",
            "R's `survfit`",
            1e-09,
            "estimators/test_competing_and_entry.py::test_curves_equal_those_of_r",
        ),
    ],
    "Weighted and doubly robust analyses": [
        Check(
            "IPCW estimate and robust variance",
            "R's `coxph` on start–stop rows",
            1e-09,
            "estimators/test_known_values.py::test_ipcw_against_coxph_on_start_stop_rows",
        ),
        Check(
            "IPCW for switching, its weights and its censoring model",
            "R's `coxph`",
            1e-06,
            "estimators/test_follow_up.py::test_the_switching_analyses_equal_rs",
        ),
        Check(
            "AIPCW estimate and standard error",
            "Luo and Xu's R code, which counts a subject's own censoring time differently",
            0.01,
            "estimators/test_known_values.py::test_the_authors_code",
        ),
        Check(
            "The same",
            "stored values of a separate NumPy program",
            1e-08,
            "estimators/test_known_values.py::test_direct_form_in_numpy",
        ),
        Check(
            "The same, with a propensity",
            "that program (to 1e-05), and R's CoxAIPW, whose conventions differ",
            0.03,
            "estimators/test_known_values.py::test_logistic_propensity",
        ),
        Check(
            "Estimate, baseline hazard and influences of four subjects",
            "fractions derived in the test",
            1e-12,
            "estimators/test_known_values.py::test_four_subjects_worked_by_hand",
        ),
        Check(
            "Risk-set sums, score and its derivative",
            "`drcox.reference`",
            1e-09,
            "equation/test_against_reference.py::test_sums_score_derivative_and_residuals",
        ),
        Check(
            "Estimate and variance, on random data",
            "`drcox.reference`",
            1e-09,
            "equation/test_against_reference.py::test_estimate_and_variance",
        ),
        Check(
            "Propensities, curves and log-rank test",
            "`drcox.reference`",
            1e-09,
            "equation/test_against_reference.py::test_propensity_curves_and_log_rank",
        ),
        Check(
            "Time-varying covariates",
            "`drcox.reference`",
            1e-09,
            "equation/test_episodes.py::test_a_fit_equals_the_direct_form",
        ),
        Check(
            "Competing risks and delayed entry",
            "`drcox.reference`",
            1e-09,
            "equation/test_causes.py::test_a_fit_of_cox_models_equals_the_direct_form",
        ),
        Check(
            "Delta adjustment",
            "`drcox.reference`",
            1e-09,
            "inference/test_tipping.py::test_given_curves_against_the_reference",
        ),
        Check(
            "Subgroups and the test of interaction",
            "`drcox.reference`",
            1e-09,
            "inference/test_subgroups.py::test_each_level_and_the_interaction_against_the_reference",
        ),
        Check(
            "A screen's score tests",
            "`drcox.reference`",
            0.002,
            "screening/test_score_tests.py::test_it_is_the_reference",
        ),
        Check(
            "Risks by clone–censor–weight",
            "the eight people of [the guide](cohorts.md#strategies)",
            1e-09,
            "cohorts/test_by_hand.py::test_late_starters_represent_those_who_miss_the_deadline",
        ),
        Check(
            "The correction for few clusters, in a linear model",
            "Student's t test",
            1e-09,
            "inference/test_few_clusters.py::test_equal_clusters_give_students_t_test_of_their_means",
        ),
    ],
    "Switching and extrapolation": [
        Check(
            "RPSFTM: ψ, adjusted times, hazard ratio and p-value",
            "lifelines' log-rank test, on times computed in the test",
            1e-07,
            "switching/test_rpsftm.py::test_psi_is_where_the_log_rank_statistic_changes_its_sign",
        ),
        Check(
            "Iterative parameter estimation",
            "lifelines' Weibull model",
            0.0001,
            "switching/test_rpsftm.py::test_iterative_estimation_finds_the_psi_that_a_weibull_model_gives_back",
        ),
        Check(
            "The first of two stages",
            "lifelines' accelerated failure time models",
            0.0003,
            "switching/test_two_stage.py::test_the_first_stage_equals_lifelines",
        ),
        Check(
            "The six parametric families (their coefficients to 1e-05)",
            "R's flexsurv",
            0.001,
            "inference/test_extrapolation.py::test_the_ordinary_fit_equals_flexsurv",
        ),
    ],
    "Working models": [
        Check("Cox model", "lifelines", 1e-06, "learners/test_models.py::test_cox_against_lifelines"),
        Check("Cox model on start–stop rows", "R's `coxph`", 1e-07, "learners/test_start.py::test_cox_equals_coxph"),
        Check(
            "Kaplan–Meier on start–stop rows",
            "R's `survfit`",
            1e-09,
            "learners/test_start.py::test_kaplan_meier_equals_survfit",
        ),
        Check(
            "Logistic propensity",
            "scikit-learn",
            1e-05,
            "working/test_propensity.py::test_the_logistic_model_of_two_arms_is_scikit_learns",
        ),
    ],
}
CHECKS = {check.test: check for checks in SECTIONS.values() for check in checks}

INTRODUCTION = """# Validation

`python tests/validation.py` runs the tests below, and writes this page only if all pass. The tolerance is the loosest
that a test applies, absolute or relative, and every run of the tests enforces it. R's numbers are stored in
`tests/fixtures`, beside the scripts that made them. `drcox.reference` is a second implementation in plain NumPy, by
the same project; it shares no code with the core.

[Every pair of features](architecture.md#tests-of-combinations) is also held to that second implementation. Agreement
shows that the formulas are computed rightly; [the simulations](simulations.md) show whether the intervals cover. The
forest and the spline are random or adaptive, so they are [compared with their peers](performance.md#learners) by
their error, and not digit by digit.
"""


def page():
    lines = [INTRODUCTION]
    for title, checks in SECTIONS.items():
        lines += [f"## {title}", "", "| quantity | checked against | tolerance | test |", "| --- | --- | --- | --- |"]
        for quantity, source, tolerance, test in checks:
            file, name = test.split("::")
            lines.append(f"| {quantity} | {source} | {tolerance:g} | `{name}` in `{file}` |")
        lines.append("")
    return "\n".join(lines)


def main():
    command = [sys.executable, "-m", "pytest", "--quiet", *(f"tests/{test}" for test in CHECKS)]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    print(found.stdout)
    if found.returncode or "skipped" in found.stdout.splitlines()[-1]:
        sys.exit("some checks failed or were skipped, so the page is left as it was")
    PAGE.write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main()
