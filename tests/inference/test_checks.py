"""Warnings fire when they should, and their advice works."""

import re
from dataclasses import replace

import drcox
import numpy as np
import pytest
from drcox.working.folds import make_split
from helpers import COX, Exponential, close, data_of, scenario, warned


def few_censorings(columns=25):
    random = np.random.default_rng(0)
    arm = random.integers(2, size=150)
    time, Z = random.exponential(np.exp(0.5 * arm)), random.normal(size=(150, columns))
    return drcox.SurvivalData(time=time, event=np.arange(150) >= 7, treatment=arm, covariates=Z)


@pytest.mark.parametrize("role", ["failure", "censoring"])
def test_a_model_worse_than_kaplan_meier_gets_a_warning(role):
    data = data_of(scenario())
    result = replace(COX, **{role: Exponential(0.5, [0, -1, -1])}).fit(data)
    losses = result.diagnostics.losses.set_index("model").loc[role]
    (message,) = warned(result, "worse than Kaplan")
    assert f"the {role} model" in message and f"{losses.loss:.3f} against {losses.kaplan_meier_loss:.3f}" in message
    assert replace(COX, **{role: "stack"}).fit(data).diagnostics.warnings == []


def test_an_overfitted_cox_model_gets_a_warning():
    frame = scenario()[:150]
    noise = np.random.default_rng(0).normal(size=(150, 25))
    assert warned(COX.fit(data_of(frame, covariates=noise)), "failure model predicts worse")


@pytest.mark.parametrize("seed", range(8))
def test_a_model_with_fewer_events_than_columns_gets_a_warning(seed):
    assert warned(replace(COX, seed=seed).fit(few_censorings()), r"censoring model has 7 event\(s\) for 26 columns")


def test_a_fit_that_hangs_on_its_seed_gives_the_range():
    (message,) = warned(COX.fit(few_censorings()), "depends on its seed")
    splits = replace(COX, repeats=6).fit(few_censorings()).diagnostics.splits.coef
    assert f"runs from {splits.min():.3g} to {splits.max():.3g}" in message


def test_the_advice_on_seeds_works():
    ordinary = drcox.MPLE().fit(few_censorings())
    for result in (drcox.AIPCW().fit(few_censorings()), COX.fit(few_censorings(columns=1))):
        assert not warned(result, "seed") and abs(result.coef - ordinary.coef).item() < 0.3 * ordinary.se.item()
    assert not warned(replace(COX, repeats=60).fit(few_censorings()), "seed")


def test_repeats_that_disagree_get_a_warning():
    class Erratic:
        def fit(self, time, event, X, weights=None, seed=0):
            return Exponential(0.7, [0, 0, 2.0 * (seed % 2)])

    assert warned(drcox.IPCW(Erratic(), folds=2, repeats=4).fit(data_of(scenario())), "depends on its seed: over 4")


@pytest.mark.parametrize("estimator", [drcox.MPLE(), COX], ids=repr)
def test_a_fit_that_hangs_on_one_row_names_it(estimator):
    frame = scenario().set_axis([f"s{i}" for i in range(500)])
    heavy = frame.query("event == 1 and arm == 1").index[0]
    assert warned(estimator.fit(data_of(frame, weights=1.5 + 60 * (frame.index == heavy))), f"depends on row '{heavy}'")
    assert not warned(estimator.fit(data_of(frame)), "depends on")


def test_a_doubt_in_a_later_repeat_is_reported():
    data = data_of(scenario())
    third = set(make_split(data._rows, 5, 0, 2).seeds["censoring"])

    class WildOnce:
        def fit(self, time, event, X, weights=None, seed=0):
            return Exponential(20, [0, 0, 0]) if seed in third else drcox.learners.Cox().fit(time, event, X)

    assert drcox.AIPCW("cox", WildOnce(), repeats=2).fit(data).diagnostics.warnings == []
    assert len(warned(drcox.AIPCW("cox", WildOnce(), repeats=4).fit(data), r"positivity: by.*found in split 3")) == 1


def test_no_tau_is_named_that_would_leave_an_arm_without_events():
    random = np.random.default_rng(0)
    z, arm = random.integers(2, size=2000), np.arange(2000) % 2
    failure = random.exponential(size=2000) + 0.7 * arm
    censoring = np.where(z, random.uniform(0.2, 0.6, 2000), 2.0)
    data = drcox.SurvivalData(
        time=np.minimum(failure, censoring), event=failure <= censoring, treatment=arm, covariates=z
    )
    (message,) = warned(drcox.AIPCW().fit(data), "positivity: by")
    assert "tau=" not in message and "restrict the analysis" in message


def test_the_last_supported_time_that_an_error_names_is_accepted():
    frame = scenario().assign(time=lambda f: f.time * 1.00000000051)
    result = drcox.MPLE().fit(data_of(frame))
    with pytest.raises(drcox.DataError) as caught:
        result.rmst(2)
    close(result.rmst(float(re.search(r"ask for (\S+)", str(caught.value))[1])).estimate, result.rmst().estimate)


@pytest.mark.parametrize("stabilize", [False, True])
def test_advice_names_only_settings_that_can_help(stabilize):
    G = np.where(scenario().index % 50 == 0, 0.01, 1.0)[:, None]
    result = drcox.AIPCW(censoring_floor=0, stabilize=stabilize).fit_curves(data_of(scenario()), [0], G**0, G)
    (message,) = warned(result, "a few weights dominate")
    assert ("stabilize" in message) != stabilize and "censoring_floor" in message and "propensity" not in message


@pytest.mark.parametrize("tau", [None, 0.5])
def test_a_later_tau_is_advised_only_if_it_would_add_events(tau):
    frame = scenario().assign(event=lambda f: f.event * ((f.arm == 1) | (f.time > (tau or 9))))
    (message,) = warned(drcox.MPLE().fit(data_of(frame, tau=tau)), "has no events")
    assert ("raise tau" in message) == (tau is not None)
