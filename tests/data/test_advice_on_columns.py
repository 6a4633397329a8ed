"""Following the messages about tables, treatments, covariates, strata and weights gives the right estimate."""

from functools import partial

import drcox
import numpy as np
import pandas as pd
import pytest
from advice import Advice, follow
from helpers import close, data_of
from right_values import FRAME, ROW, aipcw, analysed, by_hand, cox_coef, estimate, ordinary, with_cell
from scipy import sparse

WHOLE = partial(by_hand, FRAME)
WITHOUT_3 = FRAME.drop(index=3)
ARRAYS = {name: FRAME[name].to_numpy() for name in ("time", "event")}
ARRAYS |= {"treatment": FRAME.arm.to_numpy(), "covariates": FRAME[["z1", "z2"]].to_numpy()}


def mended(says, slip, followed=analysed):
    return Advice(says, slip, followed, WHOLE)


def with_covariate(name, values, **roles):
    return data_of(FRAME.assign(**{name: values}), covariates=["z1", "z2", name], **roles)


def from_arrays():
    return analysed(None, **ARRAYS)


BACKWARDS = FRAME.event[::-1]
RELABELLED = FRAME.event.set_axis(ROW + 1)
TABLES = {
    "arrays for another kind of table": mended(
        "leave the frame out and give each role as an array", lambda: data_of(FRAME.to_numpy()), from_arrays
    ),
    "a frame for names": mended("there is no frame; pass one", lambda: data_of(None)),
    "arrays for names": mended("there is no frame.*or give an array", lambda: data_of(None), from_arrays),
    "wrapped": mended(r"wrap the table: drcox.SurvivalData\(frame", lambda: aipcw().fit(FRAME)),
    "the suggested column": mended("not in the data; did you mean 'event'", lambda: data_of(FRAME, event="events")),
    "one column of a name": mended(
        "rename all but one",
        lambda: data_of(FRAME.rename(columns={"visit": "time"})),
        lambda: analysed(FRAME.rename(columns={"visit": "weeks"})),
    ),
    "a selection with rows": mended("check the file or the selection", lambda: data_of(FRAME.query("arm == 'A'"))),
    "equal lengths": mended(
        "give equal lengths",
        lambda: data_of(FRAME, event=ARRAYS["event"][1:]),
        lambda: analysed(event=ARRAYS["event"]),
    ),
    "aligned": mended(
        "has another index.*align them",
        lambda: data_of(FRAME, event=BACKWARDS),
        lambda: analysed(event=BACKWARDS.reindex(FRAME.index)),
    ),
    "without its index": mended(
        r"has another index.*pass .to_numpy\(\)",
        lambda: data_of(FRAME, event=RELABELLED),
        lambda: analysed(event=RELABELLED.to_numpy()),
    ),
    **{
        says: mended(says, partial(data_of, FRAME, event=wrong), lambda: analysed(event=ARRAYS["event"]))
        for says, wrong in {
            "give it as a one-dimensional array": sparse.csc_matrix(FRAME[["event"]]),
            "must be a column name or a one-dimensional array": FRAME[["time", "event"]].to_numpy(),
            "give real numbers or labels": ARRAYS["event"] + 0j,
            "give one number or label a row": pd.Series([[each] for each in FRAME.event]),
        }.items()
    },
    "days for a term of dates": Advice(
        "holds dates; give numbers, such as the days from",
        lambda: data_of(FRAME.assign(day=pd.to_datetime(ROW, unit="D")), treatment=["day"]),
        lambda: cox_coef(FRAME.assign(day=ROW), treatment=["day"]),
        lambda: ordinary(FRAME.assign(day=ROW), terms=["day"]).coef,
    ),
}

WORDS = FRAME.assign(arm=np.where(FRAME.arm, "drug", "placebo"))
# Nobody of the third arm fails.
THIRD = FRAME.assign(arm=FRAME.arm.mask((FRAME.event == 0) & (ROW % 10 == 0), 2))


def placebo_first():
    return analysed(WORDS, reference="placebo")


def of_terms(says, slip, terms=("arm",), frame=FRAME):
    return Advice(
        says,
        slip,
        lambda: cox_coef(frame, treatment=list(terms), covariates=None),
        lambda: ordinary(frame, terms=terms).coef,
    )


def terms_with(values, **roles):
    return data_of(FRAME.assign(dose=values), treatment=["arm", "dose"], **roles)


TREATMENTS = {
    "the suggested reference": mended(
        "did you mean 'placebo'", lambda: data_of(WORDS, reference="plasebo"), placebo_first
    ),
    "one name for a reference": mended(
        "reference applies.*give the treatment as one name",
        lambda: data_of(WORDS, treatment=["arm"], reference="placebo"),
        placebo_first,
    ),
    "one name for words": mended(
        "give a categorical treatment as one name", lambda: data_of(WORDS, treatment=["arm"]), placebo_first
    ),
    "the column of arms": mended("name the column that holds the arms", lambda: data_of(FRAME, treatment=[])),
    "a list for a number": of_terms(
        r"put it in a list: treatment=\['z1'\]", lambda: data_of(FRAME, treatment="z1", covariates=None), ["z1"]
    ),
    "without a constant term": of_terms("is constant.*leave it out", lambda: terms_with(1)),
    "without a collinear term": of_terms("are collinear; leave one out", lambda: terms_with(2 * FRAME.arm)),
    "fewer terms": of_terms(
        "treatment terms are over the limit of 20; use fewer",
        lambda: data_of(FRAME, treatment=np.random.default_rng(0).normal(size=(200, 21))),
    ),
    "a rescaled term": of_terms(
        "varies too little to compute with; rescale it",
        lambda: terms_with(1e-120 * FRAME.weight),
        ["arm", "weight"],
    ),
    "without the arm with no events": Advice(
        "has no events.*leave the arm out",
        lambda: analysed(THIRD),
        lambda: analysed(THIRD.query("arm < 2")),
        lambda: by_hand(FRAME[THIRD.arm < 2]),
    ),
    "the arm with no events, merged": Advice(
        "has no events.*merge it with another",
        lambda: analysed(THIRD),
        lambda: analysed(THIRD.replace({"arm": {2: 1}})),
        lambda: by_hand(FRAME.assign(arm=THIRD.arm > 0)),
    ),
}

STRAY = with_cell(FRAME, "z1", 3, "pending")
GRADES = np.array(["1", "2", "3", "3a"])[ROW % 4]
MOSTLY_UNDONE = np.where(ROW % 3, "not done", ROW % 2)
COUNTS = np.argsort(np.argsort(FRAME.z1))


def with_indicators(labels):
    indicators = pd.get_dummies(pd.Series(labels), drop_first=True)
    return by_hand(FRAME.join(indicators), columns=["arm", "z1", "z2", *indicators])


def as_categories(labels):
    return Advice(
        "if the values are labels, declare the column categorical",
        lambda: with_covariate("grade", labels),
        lambda: estimate(aipcw().fit(with_covariate("grade", pd.Categorical(labels)))),
        lambda: with_indicators(labels),
    )


COVARIATES = {
    "stray text, corrected": mended("has text in row 3.*correct it", lambda: data_of(STRAY)),
    "stray text, marked as missing": Advice(
        "has text in row 3.*mark it as missing",
        lambda: data_of(STRAY),
        lambda: analysed(STRAY.mask(STRAY == "pending"), missing="drop"),
        lambda: by_hand(WITHOUT_3),
    ),
    "grades as categories": as_categories(GRADES),
    "numbers among words as categories": as_categories(MOSTLY_UNDONE),
    "a rescaled covariate": mended(
        "too large to compute with.*rescale the column", lambda: data_of(FRAME.assign(z1=1e120 * FRAME.z1))
    ),
    "a role used once": mended("use it once", lambda: data_of(FRAME, covariates=["arm", "z1", "z2"])),
    "without a copy of the outcome": mended("is a copy of.*leave it out", lambda: with_covariate("days", FRAME.time)),
    "without an empty covariate": mended(
        "has no values; leave it out", lambda: with_covariate("lab", np.nan, missing="impute")
    ),
    **{
        f"without the identifier {name}": mended(
            "looks like an identifier.*leave it out of the covariates", partial(with_covariate, name, values)
        )
        for name, values in {"patient": ROW, "code": [f"p{row}" for row in ROW]}.items()
    },
    "a measurement under another name": Advice(
        "looks like an identifier.*if it is a measurement, rename it",
        lambda: data_of(FRAME.assign(patient_cd4=COUNTS), covariates=["patient_cd4", "z2"]),
        lambda: analysed(FRAME.assign(cd4=COUNTS), covariates=["cd4", "z2"]),
        lambda: by_hand(FRAME.assign(z1=COUNTS)),
    ),
}

# Each site gave one treatment.
SITES = FRAME.assign(site=2 * (ROW % 15) + FRAME.arm)
# Arms 0 and 1 were given in one region, and arms 2 and 3 in the other.
REGIONS = FRAME.assign(region=ROW % 2, arm=FRAME.arm + 2 * (ROW % 2))
EYES = FRAME.assign(patient=ROW // 2)
STRATA = {
    "no strata": Advice(
        "nested in the strata.*or none",
        lambda: aipcw().fit(data_of(SITES, strata="site")),
        lambda: analysed(SITES),
        WHOLE,
    ),
    "sites as clusters": Advice(
        "a site that gave one treatment belongs in cluster",
        lambda: aipcw().fit(data_of(SITES, strata="site")),
        lambda: analysed(SITES, cluster="site"),
        lambda: by_hand(FRAME, cluster=SITES.site),
    ),
    "coarser strata": Advice(
        "nested in the strata.*use coarser strata",
        lambda: cox_coef(SITES, strata="site"),
        lambda: cox_coef(SITES, strata=SITES.site // 10),
        lambda: ordinary(FRAME, strata=SITES.site // 10).coef,
    ),
    "each set of arms": Advice(
        "analyse each set of arms on its own",
        lambda: cox_coef(REGIONS, strata="region"),
        lambda: [cox_coef(REGIONS[REGIONS.arm.isin(arms)], strata="region") for arms in ([0, 1], [2, 3])],
        lambda: [ordinary(FRAME[first::2]).coef for first in (0, 1)],
    ),
    **{
        says: Advice(
            says,
            partial(cox_coef, FRAME.assign(dose=dose), treatment=["arm", "dose"], strata="site"),
            lambda: cox_coef(treatment=["arm"], strata="site"),
            lambda: ordinary(FRAME, strata=FRAME.site).coef,
        )
        for says, dose in {
            "do not vary within any stratum.*leave them out": FRAME.site,
            "collinear within strata; leave one out": FRAME.arm + FRAME.site,
        }.items()
    },
    "without the single cluster": mended(
        "too few for a variance; leave it out", lambda: data_of(FRAME, cluster=0 * ROW)
    ),
    **{
        says: Advice(
            says, slip, lambda: analysed(EYES, cluster="patient"), lambda: by_hand(FRAME, cluster=EYES.patient)
        )
        for says, slip in {
            "as two eyes do, give cluster='patient'": lambda: data_of(EYES),
            "have more than one row.*for repeated subjects use cluster": lambda: data_of(EYES, id="patient"),
        }.items()
    },
    "one row a subject": mended(
        "or else keep one row a subject",
        lambda: data_of(pd.concat([FRAME.assign(id=ROW)] * 2)),
        lambda: analysed(pd.concat([FRAME.assign(id=ROW)] * 2).drop_duplicates("id")),
    ),
}


def as_weights(says, slip, weights=FRAME.weight):
    """The scale of sampling weights does not matter."""
    return Advice(
        says, slip, lambda: cox_coef(weights=weights), lambda: ordinary(FRAME, weights=FRAME.weight.to_numpy()).coef
    )


WEIGHTS = {
    "fractions as weights": as_weights("and sampling weights in weights", lambda: data_of(FRAME, frequency="weight")),
    "large numbers as weights": as_weights(
        "if these are sampling weights, use weights",
        lambda: data_of(FRAME, frequency=1e6 * FRAME.weight),
        1e6 * FRAME.weight,
    ),
    "rescaled weights": as_weights("rescale the weights", lambda: data_of(FRAME, weights=1e60 * FRAME.weight)),
    "without the rows of no weight": Advice(
        "is not positive in row 3.*leave those rows out",
        lambda: data_of(with_cell(FRAME, "weight", 3, 0), weights="weight"),
        lambda: cox_coef(WITHOUT_3, weights="weight"),
        lambda: ordinary(WITHOUT_3, weights=WITHOUT_3.weight.to_numpy()).coef,
    ),
    **{
        says: Advice(
            says,
            partial(data_of, FRAME, frequency=wrong),
            lambda: analysed(frequency="count"),
            lambda: by_hand(FRAME.loc[FRAME.index.repeat(FRAME["count"])]),
        )
        for says, wrong in {"give counts of 0 or more": -FRAME["count"], "0 in every row; check the": 0 * ROW}.items()
    },
}
CASES = TABLES | TREATMENTS | COVARIATES | STRATA | WEIGHTS


@pytest.mark.usefixtures("plain_sandwich")
@pytest.mark.parametrize("name", CASES)
def test_following_the_advice(name):
    follow(CASES[name])


def written(tmp_path, frame):
    frame.to_csv(tmp_path / "trial.csv", index=False, float_format="%.17g")
    return tmp_path / "trial.csv"


def test_a_path_is_read_as_the_message_says(tmp_path):
    path = written(tmp_path, FRAME)
    follow(mended("read a file with drcox.read_table", lambda: data_of(path), lambda: analysed(drcox.read_table(path))))


def test_stray_text_in_a_file_is_marked_as_missing(tmp_path):
    path = written(tmp_path, with_cell(FRAME, "z1", 3, "lost tube"))

    def dropping(**options):
        return analysed(drcox.read_table(path, **options), missing="drop")

    followed = partial(dropping, missing_words="lost tube")
    follow(Advice("for a file with missing_words", dropping, followed, lambda: by_hand(WITHOUT_3)))


def test_a_label_that_reads_as_missing_is_kept(tmp_path):
    regions = np.array(["EU", "NA", "SA"])[ROW % 3]
    path = written(tmp_path, FRAME.assign(region=regions))

    def fit(**options):
        return analysed(drcox.read_table(path, **options), covariates=["z1", "z2", "region"])

    says = "if a file's NA is a label, set missing_words"
    follow(Advice(says, fit, partial(fit, missing_words=[]), lambda: with_indicators(regions)))


def test_sites_that_read_as_numbers_are_kept_apart_as_text(tmp_path):
    path = written(tmp_path, FRAME.assign(site=[f"1.{1 + row % 12}" for row in ROW]))

    def fit(**options):
        return cox_coef(drcox.read_table(path, **options), strata="site")

    says = r"read the file with text=\['site'\]"
    follow(Advice(says, fit, partial(fit, text=["site"]), lambda: ordinary(FRAME, strata=ROW % 12).coef))


def fit_to_stata(path, frame, labels, **options):
    frame.to_stata(path, write_index=False, value_labels={"z2": labels})
    return analysed(drcox.read_table(path, **options), missing="drop")


def test_labelled_codes_become_categories(tmp_path):
    frame = FRAME[["time", "event", "arm", "z1"]].assign(z2=ROW % 3)
    fit = partial(fit_to_stata, tmp_path / "trial.dta", frame, {0: "north", 1: "south", 2: "west"})
    indicators = frame.assign(south=frame.z2 == 1, west=frame.z2 == 2)
    right = partial(by_hand, indicators, columns=["arm", "z1", "south", "west"])
    follow(Advice("read the file with value_labels=True", fit, partial(fit, value_labels=True), right))


def test_a_labelled_special_code_becomes_missing(tmp_path):
    frame = with_cell(FRAME[["time", "event", "arm", "z1", "z2"]], "z2", 3, 999)
    fit = partial(fit_to_stata, tmp_path / "trial.dta", frame, {999: "refused"})
    with pytest.warns(drcox.DataWarning, match="if it is a measurement, list special codes in missing_words"):
        fit()
    close(fit(missing_words=[999]), by_hand(WITHOUT_3))
