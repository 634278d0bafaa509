"""Ranks, best-worst and dual responses, from long and wide tables."""

import numpy as np
import pandas as pd
import pytest

import choicezoo as cz

KEYS = pd.DataFrame({"household": 7, "occasion": [1, 1, 1, 2, 2, 2], "alternative": [*"abcabc"]})
KEYS["price"] = [1.0, 2, 3, 4, 5, 6]
WIDE = pd.DataFrame({"household": 7, "price.a": [1.0, 4], "price.b": [2.0, 5], "price.c": [3.0, 6]})
WIDE = WIDE.assign(size_a=1, size_b=2, size_c=3)
BEST = [0, 1, 0, 1, 0, 0]
nan = np.nan


def long(**columns):
    roles = {name: name for name in columns if name != "choice"}
    roles |= {} if "choice" in columns else {"choice": None}
    return cz.ChoiceData.from_long(KEYS.assign(**columns), **roles)


def answers(data):
    return data._panel.choice.tolist(), data._panel.answers.turns.tolist()


def test_ranks_may_be_partial_and_come_from_either_layout(tmp_path):
    data = long(rank=[3, 1, 2, 1, nan, nan])
    assert answers(data) == ([1, 0], [[3, 0, 2], [0, 0, 0]])
    assert "ranks: rank" in repr(data)
    wide = WIDE.assign(r_a=[3, 1], r_b=[1, nan], r_c=[2, nan])
    wide.to_csv(tmp_path / "ranks.csv", index=False)
    for source in (wide, tmp_path / "ranks.csv"):
        assert answers(cz.ChoiceData.from_wide(source, choice=None, rank="r")) == answers(data)
    assert answers(cz.ChoiceData.from_long(data.to_frame(), rank="rank")) == answers(data)


@pytest.mark.parametrize(
    "worst", [[0, 0, 1, 0, 0, 0], ["c", "c", "c", None, None, None], [None, None, "x", *[None] * 3]]
)
def test_the_worst_is_spelt_as_a_choice_is_and_may_be_lacking(worst):
    assert answers(long(choice=BEST, worst=worst)) == ([1, 0], [[0, 0, -2], [0, 0, 0]])


def test_the_worst_of_a_wide_table_is_a_label_a_code_or_a_variable():
    expected = ([1, 0], [[0, 0, -2], [0, -2, 0]])
    read = cz.ChoiceData.from_wide
    assert answers(read(WIDE.assign(choice=[*"ba"], w=[*"cb"]), worst="w")) == expected
    coded, names = WIDE.assign(choice=[2, 1], w=[3, 2]), {1: "a", 2: "b", 3: "c"}
    assert answers(read(coded, worst="w", alternatives=names)) == expected
    marked = WIDE.assign(choice=[*"ba"], w_a=0, w_b=[0, 1], w_c=[1, 0])
    assert answers(read(marked, worst="w")) == expected


@pytest.mark.parametrize(
    "second", [[1, 1, 1, 0, 0, 0], [None, "yes", None, "no", None, None], [0, 1, 0, 0, 0, 0]]
)
def test_who_would_not_buy_chooses_none_and_then_a_product(second):
    data = long(choice=BEST, would_buy=second)
    expected = ([1, 3], [[0, 0, 0, 0], [2, 0, 0, 0]])
    assert answers(data) == answers(data.assign(x=1)) == expected
    wide = WIDE.assign(choice=[*"ba"], buy=["yes", "no"])
    assert answers(cz.ChoiceData.from_wide(wide, would_buy="buy")) == expected
    assert data.choices_only().to_frame().query("choice").alternative.tolist() == ["b", "none"]
    assert data.counts("alternative")["chosen"].tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"rank": [1, 2, 3, 1, 2, 2]}, "'rank' has tied ranks"),
        ({"rank": [1, 2, 3, 1, 3, nan]}, "'rank' skips a rank"),
        ({"rank": [1, 2, 3, nan, 2, 3]}, "'rank' skips a rank"),
        ({"rank": [1, 2, 3, nan, nan, nan]}, "'rank' ranks nothing"),
        ({"rank": [1, 2, 3, 1, 2, 0]}, "holds '0', which is no rank,"),
        ({"rank": [1, 2, 3, 1, 2.5, 2.5]}, "holds '2.5', which is no rank,"),
        ({"rank": [2, 1, 3, 2, 1, 3], "choice": BEST}, "does not have rank 1 in 'rank'"),
        ({"rank": [1, 2, 3] * 2, "available": [1] * 5 + [0]}, "unavailable .* column 'rank'"),
        ({"worst": [1, 0, 0, 1, 0, 0], "choice": BEST}, "is also the best in 'choice'"),
        ({"worst": [1, 0, 0, 0, 1, 1], "choice": BEST}, "is the worst in column 'worst'"),
        ({"worst": [1, 0, 0] * 2, "choice": [0, 1, 0, 0, 0, 0]}, "has no first,"),
        ({"would_buy": 1, "choice": [0, 1, 0, 0, 0, 0]}, "has no first,"),
        ({"would_buy": [1, 1, 1, nan, nan, nan], "choice": BEST}, "has no second answer"),
        ({"would_buy": [1, 1, 1, 0, 1, 0], "choice": BEST}, "says both yes and no"),
        ({"would_buy": [1, 1, 1, 2, 2, 2], "choice": BEST}, "holds '2'"),
    ],
)
def test_a_bad_answer_is_refused_with_its_household_and_task(columns, message):
    with pytest.raises(ValueError, match=f"{message} at household 7, occasion 2"):
        long(**columns)


def test_answers_that_do_not_go_together_are_refused():
    with pytest.raises(ValueError, match="needs the first as `choice=`"):
        long(would_buy=1)
    with pytest.raises(ValueError, match="`rank=` and `worst=` cannot be read together"):
        long(rank=[1, 2, 3] * 2, worst=0)
    with pytest.raises(ValueError, match="Column 'worst' is empty"):
        long(choice=BEST, worst=nan)
    with pytest.raises(ValueError, match="cannot have an outside option"):
        cz.ChoiceData.from_long(KEYS.assign(choice=BEST, w=0), worst="w", outside="c")


def test_sawtooths_two_answers_are_both_read():
    design = pd.DataFrame({"Version": 1, "Task": [1, 1, 2, 2], "Concept": [1, 2] * 2})
    design["size"] = [1, 2, 2, 1]
    table = pd.DataFrame({"id": [7], "Version": 1, "CBC_Random1": 2, "CBC_Random1_none": 1})
    table = table.assign(CBC_Random2=1, CBC_Random2_none=2)
    read = cz.ChoiceData.from_sawtooth
    data = read(table, design, dual="both")
    assert answers(data) == ([1, 2], [[0, 0, 0], [2, 0, 0]])
    assert data.choices_only().to_frame().equals(read(table, design).to_frame())
    with pytest.raises(ValueError, match=r"Respondent 7, .* 'CBC_Random2_none', and no first"):
        read(table.assign(CBC_Random2=nan), design, dual="both")
    with pytest.raises(ValueError, match="needs a second answer to each task"):
        read(table.filter(regex=r"[^e]$"), design, dual="both")
