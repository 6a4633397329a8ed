import subprocess
import sys

import drcox
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from drcox import _limits as limits
from helpers import scenario


def clean():
    frame = scenario()[:40]
    return pd.DataFrame(
        {
            "days": (frame.time * 2000).round(2),
            "died": frame.event,
            "arm": np.where(frame.arm, "Médicament", "Placebo"),
            "age": frame.z1.where(frame.index != 3),
        }
    )


def text(sep=",", decimal=".", **options):
    return clean().to_csv(index=False, sep=sep, decimal=decimal, lineterminator="\n", **options)


def grouped(sep, marks):
    frame = clean().assign(days=clean().days.map("{:,.2f}".format).str.translate(str.maketrans(",.", marks)))
    return frame.to_csv(index=False, sep=sep, decimal=marks[1])


def assert_clean(path, **options):
    pd.testing.assert_frame_equal(drcox.read_table(path, **options).reset_index(drop=True), clean(), check_dtype=False)


ORDINARY = {
    "plain": text().encode(),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text("\t").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "Windows code page": text().replace("\n", "\r\n").encode("cp1252"),
    "carriage returns": text().replace("\n", "\r").encode(),
    "semicolons": text(";", ",").encode(),
    "semicolons with points": text(";").encode(),
    "bars": text("|").encode(),
    "spaces": text(" ", na_rep="NA").encode(),
    "declared delimiter": ("sep=;\n" + text(";", ",")).encode(),
    "quoted decimal commas": text(",", ",").encode(),
    "thousands": grouped(",", ",.").encode(),
    "German thousands": grouped(";", ".,").encode(),
    "French thousands": grouped(";", "\u202f,").encode(),
    "title rows": ("Study 7, final\nExported 2020,,,\n\n" + text()).encode(),
    "empty rows": text().replace("\n", "\n\n,,,\n", 5).encode(),
    "empty columns": text().replace("\n", ",,\n").encode(),
    "repeated header and a note": (
        text().replace("\n", "\ndays,died,arm,age\n", 2).replace("age\ndays,died,arm,age", "age", 1)
        + "End of listing\n"
    ).encode(),
    "spaces around fields": text().replace(",", " , ").encode(),
    "letter case": text().replace("Placebo", "PLACEBO ", 2).encode(),
    "a decomposed accent": text().replace("é", "e\u0301", 1).encode(),
    "NA": text(na_rep="NA").encode(),
    "dot": text(na_rep=".").encode(),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_text_file_reads_like_the_clean_one(tmp_path, name):
    (tmp_path / "trial.csv").write_bytes(ORDINARY[name])
    assert_clean(tmp_path / "trial.csv")


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
}


@pytest.mark.parametrize("extension", WRITERS)
def test_binary_formats(tmp_path, extension):
    path = tmp_path / f"trial.{extension}"
    WRITERS[extension](clean(), str(path))
    assert_clean(path)
    assert (drcox.read_table(path).died == 0).sum() == (clean().died == 0).sum()
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(drcox.DataError, match="cannot read"):
        drcox.read_table(path)


def test_a_sas_transport_file_read_by_pandas(tmp_path):
    frame = clean().assign(CNSR=1 - clean().died)
    WRITERS["xpt"](frame, str(tmp_path / "adtte.xpt"))
    data = drcox.SurvivalData(pd.read_sas(tmp_path / "adtte.xpt"), time="days", censored="CNSR", treatment="arm")
    assert data.to_frame().event.sum() == frame.died.sum() and data.arms == ("Médicament", "Placebo")


def test_a_workbook_with_several_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        scenario().to_excel(book, sheet_name="other")
        clean().to_excel(book, sheet_name="trial", index=False)
    with pytest.raises(drcox.DataError, match=r"several sheets.*'other', 'trial'"):
        drcox.read_table(tmp_path / "book.xlsx")
    assert_clean(tmp_path / "book.xlsx", sheet="trial")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"a,b,c\n", "no rows"),
        (b"1,2,3\n4,5,6\n", "not column names"),
        (b"a,b,c\n1,2,3\n1,2,3\n1,2,3,4\n", "line 4 has 4 fields"),
        (b'a,b,c\n1,2,x\n1,2,"y\n1,2,x\n1,2,x\n', "quotation mark on line 3"),
        (b"a;b;c\n1.234;1;1\n2.500;0;1\n", "'1.234' in column 'a'.*--decimal"),
        (b'a,b,c\n"1,234",1,1\n980,0,1\n', "'1,234' in column 'a'.*--decimal"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "binary|not"),
        ("a,b,c\n1,1,é\n2,0,é\n3,1,x".encode() + b"\xff\n", "line 4 has a byte that is not UTF-8"),
        (b"\x1f\x8b\x08", "compressed"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, content, message):
    (tmp_path / "trial.csv").write_bytes(content)
    with pytest.raises(drcox.DataError, match=message):
        drcox.read_table(tmp_path / "trial.csv")


def test_options_settle_ambiguity(tmp_path):
    path = tmp_path / "trial.csv"
    path.write_bytes("a;b;c\n1.234;Aa;Łódź\n2.500;AA;x\n".encode("cp1250"))
    assert list(drcox.read_table(path, decimal=",", encoding="cp1250", exact_labels=True).iloc[0]) == [
        1234,
        "Aa",
        "Łódź",
    ]
    with pytest.warns(drcox.DataWarning) as caught:
        assert list(drcox.read_table(path, decimal=".").a) == [1.234, 2.5]
    assert "Windows-1252" in str(caught[0].message) and "read 'Aa' as 'AA'" in str(caught[1].message)


def test_a_stray_word_is_reported_by_its_line(tmp_path):
    lines = text(";", ",").split("\n")
    lines[9] = "unknown" + lines[9][lines[9].index(";") :]
    (tmp_path / "trial.csv").write_text("\n".join(lines), encoding="utf-8")
    with pytest.raises(drcox.DataError, match=r"in row 10 \('unknown'\);"):
        drcox.SurvivalData(drcox.read_table(tmp_path / "trial.csv"), time="days", event="died", treatment="arm")


def test_a_long_file_reads_like_a_short_one(tmp_path):
    frame = pd.concat([clean()] * 3000, ignore_index=True)
    # Only the last part of the file has this spelling, so the parts of the column differ in type.
    frame.to_csv(tmp_path / "long.csv", index=False)
    with open(tmp_path / "long.csv", "a", encoding="utf-8") as file:
        file.write('"1,234.5",1,Placebo,n/a\n')
    frame.loc[len(frame)] = [1234.5, 1, "Placebo", np.nan]
    pd.testing.assert_frame_equal(
        drcox.read_table(tmp_path / "long.csv").reset_index(drop=True), frame, check_dtype=False
    )


def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch):
    WRITERS["sav"](clean(), str(tmp_path / "trial.sav"))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(drcox.DataError, match=r"drcox\[files\]"):
        drcox.read_table(tmp_path / "trial.sav")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.parametrize("excess", ["bytes", "rows"])
def test_too_large_a_file_is_refused_under_a_memory_cap(tmp_path, excess):
    path = tmp_path / "huge.csv"
    with open(path, "wb") as file:
        file.write(b"t,e,a\n" + b"1,1,1\n" * (limits.ROWS + 1000 if excess == "rows" else 1))
        file.truncate(limits.FILE_BYTES + 1 if excess == "bytes" else None)
    command = f"ulimit -v 2000000; '{sys.executable}' -m drcox fit '{path}' --time t --event e --treatment a"
    done = subprocess.run(command, shell=True, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and f"{excess} are over the limit" in done.stderr
