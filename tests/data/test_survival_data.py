import drcox
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from drcox import _limits as limits
from helpers import COX, close, data_of, identical, numbers, scenario


def changed(column, value, rows=(7,)):
    frame = scenario().astype({column: object if isinstance(value, str) else float})
    frame.loc[list(rows), column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "roles", "message"),
    [
        (changed("time", np.nan), {}, r"time column 'time' has 1 \(row 7\).*missing=\"drop\""),
        (changed("time", np.inf), {}, "'time' is infinite in row 7"),
        (changed("time", -1, range(9)), {}, r"'time' is negative in rows 0 \(-1\).*and 4 more"),
        (changed("time", "soon"), {}, r"'time' must hold numbers.*row 7 \('soon'\)"),
        (changed("z1", "high"), {}, r"'z1' must hold numbers.*row 7 \('high'\)"),
        (changed("z1", -np.inf), {}, "'z1' is infinite in row 7"),
        (changed("z1", -1.7e308), {}, "'z1' is too large to compute with in row 7"),
        (changed("arm", "oops"), {}, r"'arm' must hold numbers.*row 7"),
        (changed("event", 2), {}, r"holds 0, 1, 2.*row 7.*event=\('event', 2\)"),
        (scenario().assign(event=lambda f: f.event + 1), {}, r"holds 1, 2.*event=\('event', 2\)"),
        (scenario().assign(event="dead"), {}, "say which value means failure"),
        (scenario(), {"event": ("event", 3)}, "never holds the failure value 3"),
        (changed("event", -1), {"event": None, "censored": "event"}, "no censoring code in row 7"),
        (scenario(), {"censored": "event"}, "exactly one of"),
        (scenario().assign(event=0), {}, "no events"),
        (scenario(), {"tau": 1e-9}, "no events up to tau"),
        (scenario(), {"tau": -1}, "tau must be"),
        (scenario().assign(arm=1), {}, "only one arm"),
        (scenario(), {"treatment": "z1", "covariates": None}, r"500 levels.*treatment=\['z1'\]"),
        (scenario().assign(z3=lambda f: 2 * f.z1), {"treatment": ["z1", "z3"], "covariates": None}, "collinear"),
        (scenario(), {"treatment": ["arm"], "reference": 0}, "reference applies"),
        (scenario(), {"reference": 2}, "reference=2 is not an arm"),
        (scenario(), {"time": "tmie"}, "'tmie' is not in the data; did you mean 'time'"),
        (scenario(), {"missing": "ignore"}, "missing='ignore'"),
        (scenario(), {"time": np.ones(3)}, "time has 3 rows but the frame has 500"),
        (scenario(), {"time": scenario().time[::-1]}, "another index"),
        (scenario(), {"covariates": ["z1", "time"]}, "'time' is already given as time"),
        (scenario(), {"covariates": ["arm"]}, "'arm' is already given as treatment"),
        (scenario().assign(died=lambda f: f.event), {"covariates": ["died"]}, "'died' is a copy of event column"),
        (
            scenario().assign(code=lambda f: "S-" + f.index.astype(str)),
            {"covariates": ["code"]},
            "'code' looks like an identifier",
        ),
        (scenario().assign(patient_id=np.arange(500) * 7), {"covariates": ["patient_id"]}, "looks like an identifier"),
        (scenario().assign(w=np.arange(500)), {"weights": "w"}, "'w' is not positive in row 0"),
        (scenario().assign(site=1), {"cluster": "site"}, "only 1 cluster"),
        (scenario().assign(PARAMCD=["OS", "PFS"] * 250), {}, "mixes the endpoints 'OS', 'PFS'"),
        (scenario().assign(time=pd.Timestamp("2020-01-01")), {}, "holds dates"),
        (scenario().rename(columns={"z2": "z1"}), {"covariates": ["z1"]}, "matches several columns"),
        (scenario()[:0], {}, "no rows"),
        ("trial.csv", {}, "read_table"),
    ],
)
def test_bad_input_is_named(frame, roles, message):
    with pytest.raises(drcox.DataError, match=message):
        data_of(frame, **roles)


def labelled(frame):
    return frame.assign(arm=np.where(frame.arm, "drug", "control"), stage=np.array(["I", "II", "III"])[frame.index % 3])


FORMS = {
    "polars": lambda f: pl.from_pandas(f),
    "polars lazy": lambda f: pl.from_pandas(f).lazy(),
    "polars enum": lambda f: pl.from_pandas(f).with_columns(pl.col("arm").cast(pl.Enum(["control", "unused", "drug"]))),
    "arrow": lambda f: pa.Table.from_pandas(f),
    "arrow dictionary": lambda f: pa.Table.from_pandas(f.astype({"arm": "category"})),
    "nullable": lambda f: f.convert_dtypes(),
    "arrow-backed": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda f: f.astype({"arm": "category", "stage": "category", "event": "category"}),
    "object": lambda f: f.astype(object),
    "text": lambda f: f.astype(str),
    "dict": lambda f: f.to_dict("list"),
    "records": lambda f: f.to_records(index=False),
    "timedelta": lambda f: f.assign(time=pd.to_timedelta(f.time * 1000, unit="D")),
    "booleans": lambda f: f.assign(event=f.event == 1),
    "yes and no": lambda f: f.assign(event=np.where(f.event, "Yes", " no")),
    "stray spaces": lambda f: f.assign(arm=f.arm + np.where(f.index % 2, " ", "")).rename(columns={"z1": " Z1"}),
    "zeros from a SAS transport file": lambda f: f.assign(event=f.event.astype(float).replace(0, 16.0**-65)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_table_gives_the_same_fit(form):
    frame = labelled(scenario())
    found, expected = (
        COX.fit(data_of(table, covariates=["z1", "z2", "stage"])) for table in (FORMS[form](frame), frame)
    )
    close(numbers(found), numbers(expected))
    assert list(found.coef.index) == ["arm[drug]"]


def test_arrays_of_any_stride_and_type():
    frame = scenario().astype({"z1": "float32", "z2": "float32"})
    Z = np.asfortranarray(np.repeat(frame[["z1", "z2"]].to_numpy(), 2, axis=0))[::2]
    Z.flags.writeable = False
    time = frame.time.to_numpy()[::-1].astype(">f8")[::-1]
    data = drcox.SurvivalData(time=time, event=frame.event.to_numpy(np.uint8), treatment=list(frame.arm), covariates=Z)
    identical(COX.fit(data), COX.fit(data_of(frame)))


@pytest.mark.parametrize("zero", [0, 16.0**-65])
def test_status_codings(zero):
    frame = scenario()
    frame = frame.assign(
        cnsr=np.where(frame.event, zero, 1 + frame.index % 3),
        status=np.where(frame.event, "Dead", "alive"),
        code=frame.event + 1,
    )
    for roles in (
        {"event": None, "censored": "cnsr"},
        {"event": ("status", "dead")},
        {"event": ("code", 2)},
        {"event": ("cnsr", 0)},
    ):
        np.testing.assert_array_equal(data_of(frame, **roles).to_frame().event, frame.event)


def test_the_reference_follows_category_order():
    frame = labelled(scenario())
    assert data_of(frame.astype({"arm": pd.CategoricalDtype(["drug", "control"])})).arms == ("drug", "control")
    assert data_of(scenario(), reference="1").arms == (1, 0)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_times_that_differ_by_rounding_are_tied(unit):
    time = np.array([0.1 + 0.2, 0.3, 0.3 - 0.1 - 0.2, 0, 0.7, 0.1 * 7, 0.3000001, 1]) * unit
    data = drcox.SurvivalData(time=time, event=np.ones(8), treatment=[0, 1] * 4, tau=0.7 * unit)
    frame = data.to_frame()
    assert frame.time.nunique() == 4 and frame.time.min() == 0 and frame.event.sum() == 7


def test_strata_labels_do_not_clash():
    frame = scenario().assign(a=["x", "x_y"] * 250, b=["y_z", "z"] * 250)
    assert list(drcox.MPLE().fit(data_of(frame, strata=["a", "b"])).baseline_cumulative_hazard) == [
        ("x", "y_z"),
        ("x_y", "z"),
    ]


def test_large_cluster_numbers_stay_apart():
    assert data_of(scenario().assign(site=2**60 + np.arange(500)), cluster="site")._rows.cluster.max() == 499


def test_missing_values():
    frame = labelled(scenario())
    frame.loc[[1, 2, 3], "z1"], frame.loc[[3, 4], "stage"] = np.nan, None
    roles = {"covariates": ["z1", "stage"]}
    with pytest.raises(drcox.DataError, match=r"'z1' has 3.*'stage' has 2"):
        data_of(frame, **roles)
    with pytest.warns(drcox.DataWarning, match="dropped 4 of 500 rows"):
        dropped = data_of(frame, missing="drop", **roles)
    identical(COX.fit(dropped), COX.fit(data_of(frame.dropna(), **roles)))
    identical(*(drcox.AIPCW("cox", "cox", folds=fold).fit(dropped) for fold in (frame.fold, frame.dropna().fold)))
    assert dropped.dropped == 4 and "dropped 4 of 500" in str(COX.fit(dropped))
    imputed = data_of(frame, missing="impute", **roles).to_frame()
    assert imputed.z1[1] == frame.z1.median() and list(imputed.filter(like="is missing").sum()) == [3, 2]
    with pytest.raises(drcox.DataError, match="time column"):
        data_of(changed("time", np.nan), missing="impute")


def test_the_callers_data_are_neither_changed_nor_shared():
    frame = scenario()
    data = data_of(frame, tau=0.5)
    first = COX.fit(data)
    pd.testing.assert_frame_equal(frame, scenario())
    frame.iloc[:, :] = 0
    identical(COX.fit(data), first)


def test_limits():
    with pytest.raises(drcox.DataError, match="rows are over the limit"):
        drcox.SurvivalData(time=np.broadcast_to(1.0, limits.ROWS + 1), event=[1], treatment=[1])
    frame = pd.concat([scenario()] * 20, ignore_index=True).assign(town=lambda f: "t" + (f.index % 2000).astype(str))
    with pytest.raises(drcox.DataError, match=r"1,999 encoded covariate columns.*'town'"):
        data_of(frame, covariates=["town"])
