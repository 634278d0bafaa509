import io

import pytest

import choicezoo as cz

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAMES = ["ResponseId", "age", "Q1", "F-1-1", "F-1-1-1", "F-1-2-1", "F-1-2", "F-1-1-2", "F-1-2-2"]
ROWS = "R_a,30,2,Fee,5,10,Hue,red,tan\nR_b,41,Option 1,Hue,tan,red,Fee,10,20\n"


def read(rows=ROWS, choice=("Q1",), **options):
    ids = ",".join(f'"{{""ImportId"":""{name}""}}"' for name in NAMES)
    header = f"{','.join(NAMES)}\nResponse ID,Age?,Which?,{','.join(NAMES[3:])}\n{ids}\n"
    return cz.ChoiceData.from_qualtrics(io.StringIO(header + rows), choice=choice, **options)


def test_attributes_are_found_whatever_row_they_were_shown_in():
    table = read().to_frame()
    assert list(table.Fee) == ["5", "10", "10", "20"]
    assert list(table.Fee.cat.categories) == ["5", "10", "20"]
    assert list(table.Hue) == ["red", "tan", "tan", "red"]
    assert list(table.choice) == [False, True, True, False]
    assert list(table.age) == [30, 30, 41, 41]


def test_an_attribute_in_two_letter_cases_is_one():
    with pytest.warns(UserWarning, match="'FEE' as 'Fee'"):
        table = read(ROWS + "R_c,5,1,FEE,5,20,Hue,red,tan\n").to_frame()
    assert list(table.Fee[-2:]) == ["5", "20"]


def test_tasks_without_an_answer_or_profiles_are_counted():
    with pytest.warns(UserWarning, match="2 tasks had no answer or no profiles"):
        assert len(read(ROWS + "R_c,5,,Fee,5,10,Hue,red,tan\nR_d,5,1,,,,,,\n")) == 2


def test_answers_that_are_no_profile():
    rows = ROWS.replace("Option 1", "Neither")
    with pytest.raises(ValueError, match=r"R_b answers 'Neither'.*outside='Neither'"):
        read(rows)
    assert read(rows, outside="Neither").describe().chosen.to_dict() == {
        "1": 0,
        "2": 1,
        "Neither": 1,
    }
    with pytest.raises(ValueError, match="has 1 tasks, and `choice` names 2"):
        read(choice=["Q1", "age"])
    with pytest.raises(ValueError, match=r"respondent R_a.*another attribute"):
        read(ROWS.replace("Hue,red", "Fee,red"))
