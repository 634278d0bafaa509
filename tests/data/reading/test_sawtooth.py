import io
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import choicezoo as cz

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CHO = """7 1 2 2 {0}
40
2 1
1 2
2 {2}
2 11
2 1
3 1
1 2
{1} 9
8 1 2 1 {3}
55
3 1
1 1
2 2
3 1
1 14
"""


def read(none=0, choice=1, level=1, other=None, **options):
    content = CHO.format(none, choice, level, none if other is None else other)
    return cz.ChoiceData.from_sawtooth(io.StringIO(content), **options)


def chosen(data):
    return list(data.to_frame().query("choice").alternative)


def test_a_cho_file_is_read():
    data = read(labels={"size": ["S", "M", "L"], "price": ["$1", "$2"]}, weights="extra1")
    table = data.to_frame()
    assert chosen(data) == [2, 1, 1]
    assert list(table["size"]) == ["S", "M", "L", "S", "S", "M", "L"]
    assert table["size"].cat.ordered and list(table["size"].cat.categories) == ["S", "M", "L"]
    assert list(table.weights) == [40] * 4 + [55] * 3
    with pytest.raises(ValueError, match="'size' has 3 levels"):
        read(labels={"size": ["S", "M"], "price": ["$1", "$2"]})


def test_none_no_answer_and_an_attribute_not_shown():
    data = read(none=1, choice=3)
    assert (data.outside, chosen(data)) == ("none", ["2", "none", "1"])
    with pytest.warns(UserWarning, match="Only 2 of 3 tasks offer 'none'"):
        assert read(none=1, choice=3, other=0).describe().available["none"] == pytest.approx(2 / 3)
    with pytest.warns(UserWarning, match="1 of 3 tasks had no answer"):
        assert len(read(choice=0)) == 2
    assert list(read(level=0).to_frame().att2[:2]) == ["2", "not shown"]


def test_an_attribute_that_whole_tasks_leave_out_needs_no_coefficient_for_that():
    content = CHO.format(0, 1, 0, 0).replace("1 2\n2 0", "1 0\n2 0")
    model = cz.MultinomialLogit(cz.ChoiceData.from_sawtooth(io.StringIO(content)), utility="att2")
    assert model._specification.stages["utility"].labels == ["att2[2]"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"choice": 3}, "respondent 7, line 10 chooses 3"),
        ({"level": "1 1"}, "respondent 7, line 5 should have a concept's levels"),
        ({"other": 2}, "respondent 8, line 11 has dual response"),
        ({"level": "x"}, "respondent 7, line 5"),
    ],
)
def test_damage_names_the_respondent_and_the_line(options, message):
    with pytest.raises(ValueError, match=message):
        read(**options)


DESIGN = pd.DataFrame(
    [(v, 1, c, 1 + (v + c) % 3) for v in range(3) for c in (1, 2)],
    columns=["Version (0 = Fixed Task)", "Task", "Concept", "Price"],
)
RESPONSES = """sys_RespNum,Version,Q_Fixed1,Q_Fixed1_none,Q_Random1,Q_Random1_none
4,2,1,1,2,2
9,1,2,2,1,1
"""


def two_files(responses=RESPONSES, design=None, **options):
    design = DESIGN if design is None else io.StringIO(design)
    return cz.ChoiceData.from_sawtooth(io.StringIO(responses), design, **options)


def test_two_files_with_fixed_tasks_and_dual_response():
    assert chosen(two_files()) == ["1", "none", "none", "1"]
    forced = two_files(dual="forced")
    assert chosen(forced) == [1, 2, 2, 1]
    assert list(forced.to_frame().Price) == [2, 3, 1, 2, 2, 3, 3, 1]
    assert len(forced.split(occasions=["Fixed1"])[1]) == 2
    with pytest.warns(UserWarning, match="1 of 4 tasks had no answer"):
        two_files(RESPONSES.replace("2,2\n9", "2,\n9"))
    turned = DESIGN.iloc[:, ::-1].to_csv(index=False)
    pd.testing.assert_frame_equal(two_files(design=turned).to_frame(), two_files().to_frame())
    with pytest.raises(ValueError, match="'Q_Random1' has none"):
        two_files(RESPONSES.replace("Q_Random1_none", "age"))
    with pytest.raises(ValueError, match=r"Respondent 9, in row 1.*version 5"):
        two_files(RESPONSES.replace("9,1", "9,5"))


def test_the_version_and_the_id_are_those_of_the_exercise():
    table = pd.read_csv(io.StringIO(RESPONSES))
    expected = list(two_files().to_frame().Price)

    def prices(table, **options):
        return list(cz.ChoiceData.from_sawtooth(table, DESIGN, **options).to_frame().Price)

    decoys = pd.DataFrame({"risk_aversion": [1, 2], "response_time": 5, "sys_CBCVersion_R": [1, 2]})
    assert prices(decoys.join(table)) == expected
    table = decoys.join(table.rename(columns={"Version": "sys_CBCVersion_Q"}))
    assert prices(table) == prices(table.assign(R_Random1=1), exercise="Q") == expected
    with pytest.raises(ValueError, match=r"'Q', 'R'.*`exercise=`"):
        prices(table.assign(R_Random1=1))
    table = table.rename(columns={"sys_CBCVersion_Q": "block", "sys_RespNum": "who"})
    with pytest.raises(ValueError, match="`version=`"):
        prices(table)
    with pytest.raises(ValueError, match="`household=`"):
        prices(table, version="block")
    assert prices(table, version="block", household="who") == expected


def test_labels_that_name_the_attributes_in_another_order_are_refused():
    with pytest.raises(ValueError, match="in their order"):
        read(labels={"att2": ["S", "M", "L"], "price": ["$1", "$2"]})


def test_sawtooths_single_file_is_read():
    content = "sys_RespNum,Task,Concept,Size,Response\n" + "".join(
        f"5,{task},{concept},{level},{int(concept == task + 1)}\n"
        for task in (1, 2)
        for concept, level in enumerate([task, 3, 0], 1)
    )
    data = cz.ChoiceData.from_sawtooth(io.StringIO(content))
    assert (data.outside, chosen(data)) == ("none", ["2", "none"])
    assert list(data.to_frame().Size.dropna()) == [1, 3, 2, 3]
    for allocations in (content.replace("3,1\n", "3,7\n"), "1 0 1 1 0\n2\n1 7\n2 3\n"):
        with pytest.raises(ValueError, match="holds allocations"):
            cz.ChoiceData.from_sawtooth(io.StringIO(allocations))


def test_displayrs_pair_of_files_is_read():
    rows = [(1 + t // 2, t + 1, 1 + t % 2, c, t + c) for t in range(4) for c in (1, 2)]
    design = pd.DataFrame(rows, columns=["Version", "Task", "Question", "Alternative", "Price"])
    responses = "id,version,task1,task2,choice1,choice2\n1,2,4,3,1,2\n2,1,1,2,2,2\n"
    data = cz.ChoiceData.from_sawtooth(io.StringIO(responses), design)
    assert list(data.to_frame().query("choice").Price) == [4, 4, 2, 3]
    assert "Question" not in data.to_frame()


EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 3), st.text("0123456789 -.,x\n\0é", max_size=4)),
    min_size=1,
    max_size=3,
)


def edited(content, edits):
    for share, length, new in edits:
        place = int(share * len(content))
        content = content[:place] + new + content[place + length :]
    return content


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(EDITS, st.sampled_from(["cho", "cho", "responses", "design"]))
def test_any_damage_is_read_or_refused_in_our_own_words(edits, target):
    readers = {
        "cho": lambda: cz.ChoiceData.from_sawtooth(
            io.StringIO(edited(CHO.format(1, 3, 0, 1), edits))
        ),
        "responses": lambda: two_files(edited(RESPONSES, edits)),
        "design": lambda: two_files(design=edited(DESIGN.to_csv(index=False), edits)),
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            data = readers[target]()
    except ValueError as error:
        trace = error.__traceback__
        while trace.tb_next:
            trace = trace.tb_next
        assert trace.tb_frame.f_globals["__name__"].startswith("choicezoo.")
    else:
        assert len(chosen(data)) == len(data)
