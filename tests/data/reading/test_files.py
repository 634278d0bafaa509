"""An ordinary file gives the same data as a clean one, and an unclear one says what settles it."""

import decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import long_table

import choicezoo as cz

read = cz.ChoiceData.from_long
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAYS = pd.Timestamp("2023-11-27") + pd.to_timedelta(7 * (long_table(3, 11).occasion - 1), "D")
TABLE = long_table(3, 11, ["NA", "None", "café"]).assign(
    occasion=DAYS.dt.strftime("%Y-%m-%d"),
    household=lambda x: x.household.map({1: "007", 2: "7", 3: "8"}),
)
CSV = TABLE.to_csv(index=False, lineterminator="\n")


def assert_same(data, table=TABLE):
    pd.testing.assert_frame_equal(data.to_frame(), read(table).to_frame(), check_dtype=False)


def file(tmp_path, content):
    (tmp_path / "panel.dat").write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / "panel.dat"


def csv(sep=",", **columns):
    return TABLE.assign(**columns).to_csv(index=False, sep=sep)


SPELLINGS = {
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "windows lines": CSV.replace("\n", "\r\n"),
    "old mac lines": CSV.replace("\n", "\r"),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "sep line": "sep=;\n" + csv(";"),
    "title": "Panel, by household; 2024\n\n,,\n" + CSV,
    "empty rows and columns": "\n".join(f",{line},,\n,,,,,,,," for line in CSV.splitlines()),
    "write.csv": TABLE.to_csv(quoting=1),
    "write.table": TABLE.to_csv(sep=" ", index_label=False, quoting=2),
    "spaces": CSV.replace(",", " ,\xa0 "),
    "headers": "Household,OCCASION,Alternative,Choice" + CSV[CSV.index(",price") :],
    "dollars": csv(price=TABLE.price.map("${:.2f}".format)),
    "euros": csv(";", price=TABLE.price.map("{:.2f} €".format).str.replace(".", ",")),
    "yes and no": csv(**{k: TABLE[k].map({0: "No", 1: "YES"}) for k in ("choice", "display")}),
    "true and false": csv(display=TABLE.display.map({0: "FALSE", 1: "TRUE"})),
    **{
        form: csv(occasion=DAYS.dt.strftime(form))
        for form in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%Y/%m/%d",
            "%d%b%Y",
            "%B %d, %Y",
            "%d%m%Y",
        )
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_text_files_of_each_dialect_give_the_same_data(tmp_path, name):
    assert_same(read(file(tmp_path, SPELLINGS[name])))


def test_files_with_typed_columns_give_the_same_data(tmp_path):
    dated = TABLE.assign(occasion=DAYS)
    dated.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1, index=False)
    dated.assign(price=TABLE.price.astype(str).map(decimal.Decimal)).to_parquet(
        tmp_path / "a.parquet"
    )
    dated.astype({"price": "float32"}).to_stata(tmp_path / "a.dta", write_index=False)
    dated.to_stata(tmp_path / "b.dta", write_index=False, version=118)
    for path in tmp_path.iterdir():
        assert_same(read(path))


def test_a_workbook_with_two_panels_asks_which(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name, table in {
            "notes": pd.DataFrame({"x": [1]}),
            "old": TABLE[:9],
            "new": TABLE,
        }.items():
            table.to_excel(book, sheet_name=name)
    with pytest.raises(ValueError, match=r"'old', 'new'.*`sheet=`"):
        read(tmp_path / "a.xlsx")
    assert_same(read(tmp_path / "a.xlsx", sheet="new"))


def test_letter_case_in_a_files_labels(tmp_path):
    shouted = TABLE.alternative.mask(TABLE.index < 3, TABLE.alternative.str.upper())
    with pytest.warns(UserWarning, match="'CAFÉ' as 'café'"):
        data = read(file(tmp_path, csv(alternative=shouted).replace("price", "PRICE")))
    tables = [
        cz.MultinomialLogit(each, utility="log(price)").probabilities({"utility": 1})
        for each in (data, read(TABLE))
    ]
    pd.testing.assert_frame_equal(*tables)
    assert read(file(tmp_path, long_table(alternatives="aA").to_csv())).alternatives == ["A", "a"]
    with pytest.warns(UserWarning, match=r"'NA', 'NA\.'. They are kept apart"):
        read(TABLE.assign(alternative=TABLE.alternative.mask(TABLE.index == 0, "NA.")))


def test_what_is_unclear_names_the_argument_that_settles_it(tmp_path):
    table = long_table(2, 3).assign(
        occasion=lambda x: x.occasion.map({1: "1/2/24", 2: "2/1/24", 3: "3/4/24"})
    )
    with pytest.raises(ValueError, match="dayfirst=True"):
        read(table)
    assert "in doubt" in repr(read(table, dayfirst=True))  # as the rows suit the other reading
    assert read(table, dayfirst=True).to_frame().price[0] == table.price[3]
    assert read(table, dayfirst=False).to_frame().price[0] == table.price[0]

    path = file(tmp_path, csv(price="1,250"))
    with pytest.raises(ValueError, match=r"'price', '1,250'.*decimal="):
        read(path)
    assert [read(path, decimal=mark).to_frame().price[0] for mark in ",."] == [1.25, 1250]
    assert read(file(tmp_path, csv(";", price="1.250", size="0,5"))).to_frame().price[0] == 1250
    assert read(file(tmp_path, csv(income="1,250"))).to_frame().income[0] == 1250
    for mark in ";\t":
        path = file(tmp_path, csv(mark, price="1.250"))
        with pytest.raises(ValueError, match=r"'price', '1.250'.*decimal="):
            read(path)
        assert [read(path, decimal=x).to_frame().price[0] for x in ".,"] == [1.25, 1250]

    path = file(tmp_path, CSV.replace("café", "кофе").encode("cp1251"))
    with pytest.raises(ValueError, match="encoding="):
        read(path)
    assert "кофе" in read(path, encoding="cp1251").alternatives


@pytest.mark.parametrize("form", ["week {}", "2024-W{}", "2024/{}"])
def test_week_10_follows_week_9(form):
    table = long_table(1, 14)
    data = read(table.assign(occasion=table.occasion.map(form.format))[::-1])
    np.testing.assert_array_equal(data.to_frame().price, table.price)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace(".", ","), "more cells than the header"),
        (long_table(40).to_csv(index=False) + "1,2,3,4,5,6,7\n", "not an even table"),
        ("", "holds no table"),
        (b"PK\x03\x04 and no more", "cannot be read as an xlsx workbook"),
    ],
    ids=["decimal commas", "late long row", "empty", "cut workbook"],
)
def test_broken_files_are_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(file(tmp_path, content))


def test_confused_key_columns_are_named():
    table = long_table().rename(columns={"household": "id", "occasion": "week"})
    with pytest.raises(ValueError, match="row 0 has week '1' and id '1'; row 3 has week '2'"):
        read(table, household="week", occasion="id")
    trips = table.assign(x=table.index // 3, y=table.id)
    with pytest.warns(UserWarning, match="swap `household=`"):
        read(trips, household="x", occasion="y")
    with pytest.raises(ValueError, match=r"3,000 alternatives.*looks like an id"):
        read(long_table(200).assign(alternative=range(3000)))


def test_what_cannot_fit_in_memory_is_refused_at_once():
    with pytest.raises(ValueError, match=r"about [\d,.]+ GB.*fewer `draws`"):
        cz.MultinomialLogit(read(TABLE), utility="price").fit(draws=10**10)
    data = read(long_table(400).assign(code=lambda x: "k" + x.index.astype(str)))
    with pytest.raises(ValueError, match=r"columns of `utility`.*GB"):
        cz.MultinomialLogit(data.assign(other=lambda x: x.code), utility="code:other")


LABELS = st.lists(
    st.text("xyzé茶$<=[", min_size=1, max_size=4), min_size=2, max_size=4, unique=True
)
PANELS = st.builds(long_table, st.integers(1, 4), st.integers(3, 5), LABELS, st.integers(0, 99))
quick = settings(max_examples=12, derandomize=True, deadline=None, database=None)


@quick
@given(PANELS)
def test_long_and_wide_files_round_trip(tmp_path_factory, table):
    folder, data = tmp_path_factory.mktemp("files"), read(table)
    assert_same(read(file(folder, data.to_frame().to_csv())), table)
    wide = table.pivot(index=["household", "occasion"], columns="alternative")[["price", "display"]]
    wide.columns = wide.columns.map("_".join)
    wide["choice"] = table.alternative[table.choice == 1].to_numpy()
    assert_same(cz.ChoiceData.from_wide(file(folder, wide.to_csv()), occasion="occasion"), table)


@quick
@given(PANELS, st.randoms(), st.sampled_from([0.01, 100]))
def test_row_order_labels_and_price_units_change_no_probability(table, random, unit):
    def probabilities(table, slope):
        data = read(table).initialize(first=1)
        model = cz.MultinomialLogit(data, utility="price + I(price * recency(0.5))")
        return model.probabilities({"utility": slope})

    labels = list(table.alternative.unique())
    names = dict(zip(labels, random.sample(range(50), len(labels)), strict=True))
    other = table.assign(alternative=table.alternative.map(names), price=table.price * unit)
    found = probabilities(other.iloc[random.sample(range(len(other)), len(other))], 1 / unit)
    np.testing.assert_allclose(found[list(names.values())], probabilities(table, 1)[labels])
