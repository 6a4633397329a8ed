"""One delimiter is plain text in a file that has another."""

from itertools import permutations

import pytest
from drcox import read_table

NAMES = ["id", "arm", "time", "event", "site"]


@pytest.mark.parametrize(("delimiter", "other"), list(permutations("|;\t,", 2)))
@pytest.mark.parametrize("site", ["Lung{0} upper lobe", "1{0}2{0}3{0}4{0}5{0}6{0}7{0}x"])
@pytest.mark.parametrize(("last", "short_rows"), [("note", 2), ("note", 70), ("2020", 0)])
@pytest.mark.parametrize("title", ["", "Registry{0} final\n"])
def test_the_delimiter_that_finds_the_numbers_wins(tmp_path, delimiter, other, site, last, short_rows, title):
    site = site.format(other)
    rows = [[i, i % 2, 10 + i, int(i % 3 > 0), site, *["seen"] * (i >= short_rows)] for i in range(100)]
    lines = [delimiter.join(map(str, row)) + "\n" for row in [[*NAMES, last], *rows]]
    (tmp_path / "t.txt").write_text(title.format(other) + "".join(lines))
    frame = read_table(tmp_path / "t.txt")
    assert list(frame) == [*NAMES, last]
    assert frame[NAMES].to_numpy().tolist() == [row[:5] for row in rows]


def test_spaces_between_numbers_with_decimal_commas(tmp_path):
    (tmp_path / "t.txt").write_text("time event dose\n" + "".join(f"{i},5 1 2,25\n" for i in range(30)))
    assert read_table(tmp_path / "t.txt").to_numpy().tolist() == [[i + 0.5, 1, 2.25] for i in range(30)]


def test_numbers_among_the_words_of_a_note_do_not_win(tmp_path):
    rows = "".join(f"{i},took 2 of 3 in 7 days\n" for i in range(30))
    (tmp_path / "t.txt").write_text("days followed,note\n" + rows)
    assert list(read_table(tmp_path / "t.txt")) == ["days followed", "note"]


@pytest.mark.parametrize(("delimiter", "other"), list(permutations("|;,", 2)))
def test_lists_of_numbers_in_a_column_do_not_win(tmp_path, delimiter, other):
    codes = [other.join(["x", *"1234567"[: i % 8]]) for i in range(40)]
    lines = [f"id{delimiter}codes{other}all\n", *(f"{i}{delimiter}{each}\n" for i, each in enumerate(codes))]
    (tmp_path / "t.txt").write_text("".join(lines))
    assert read_table(tmp_path / "t.txt").to_dict("list") == {"id": list(range(40)), f"codes{other}all": codes}
