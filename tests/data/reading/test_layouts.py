"""The layouts and sources in which choice data come."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyarrow
import pyreadstat
import pytest
import rdata
from panels import long_table

import choicezoo as cz
from choicezoo.support import limits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LONG = long_table(4, 4)
KEYS = ["household", "occasion"]
from_long, from_wide = cz.ChoiceData.from_long, cz.ChoiceData.from_wide


def assert_same(data, table=LONG):
    found = data.to_frame()
    for name in ("choice", "price", "display"):
        np.testing.assert_array_equal(found[name].astype(float), table[name])


def wide(spell, choices="abc"):
    table = LONG.pivot(index=KEYS, columns="alternative", values=["price", "display"])
    table.columns = [spell(name, label, "abc".index(label) + 1) for name, label in table.columns]
    chosen = LONG[LONG.choice == 1].alternative.map(dict(zip("abc", choices, strict=True)))
    return table.assign(choice=chosen.to_numpy()).reset_index().drop(columns="occasion")


@pytest.mark.parametrize(
    ("pattern", "choices"),
    [
        ("{1}_{0}", "ABC"),
        ("{0}{1}", "ABC"),
        ("{0}0{2}", [1, 2, 3]),
        ("alt{2}.{0}", [1, 2, 3]),
        ("{0}{2}", ["choice1", "choice2", "choice3"]),
    ],
)
def test_wide_columns_are_matched_by_their_names(pattern, choices):
    data = from_wide(wide(pattern.format, choices))
    assert_same(data)
    assert f"price is from: {pattern.format('price', 'a', 1)}" in repr(data)


def test_a_number_on_both_sides_of_a_name():
    def table(prefix):
        columns = {f"{prefix}{j}.x{k}": [10 * j + k, 0] for j in (1, 2) for k in (1, 2)}
        return pd.DataFrame(columns).assign(household=1, choice=[1, 2])

    assert list(from_wide(table("alt")).to_frame().x2[:2]) == [12, 22]
    with pytest.raises(ValueError, match=r"could match two ways.*1: 'q1'.*1: 'x1'"):
        from_wide(table("q"))
    named = from_wide(table("q"), alternatives={1: "q1", 2: "q2"})
    assert list(named.to_frame().x2[:2]) == [12, 22]
    turned = from_wide(table("q"), alternatives={1: "x1", 2: "x2"})
    assert list(turned.to_frame().q2[:2]) == [21, 22]


def test_a_coded_choice():
    table, codes = wide("{}_{}".format, [1, 2, 3]), {1: "a", 2: "b", 3: "c"}
    assert_same(from_wide(table, alternatives=codes))
    with pytest.warns(UserWarning, match="No column is matched.*name the codes"):
        from_wide(table)
    table.loc[[5, 15], "choice"] = 0
    with pytest.raises(ValueError, match=r"holds '0'.*row 5, 15.*`0: None`"):
        from_wide(table, alternatives=codes)
    with pytest.warns(UserWarning, match="2 rows are left out"):
        assert len(from_wide(table, alternatives=codes | {0: None})) == 14


def test_columns_that_only_some_alternatives_have():
    table = wide("{}_{}".format).drop(columns="display_c")
    table = table.assign(av_b=1 * (table.choice == "b"), owns_c=table.household % 2)
    with pytest.warns(UserWarning, match="'display' for 'c', so it is 0.*'av' for 'a', 'c'"):
        found = from_wide(table, available="av").to_frame()
    assert (found.display[found.alternative == "c"] == 0).all()
    assert (found.available == (found.choice | (found.alternative != "b"))).all()
    assert (found.owns_c == found.household % 2).all() and "owns" not in found


def test_two_header_rows(tmp_path):
    table = LONG.pivot(index=KEYS, columns="alternative", values=["price", "display"])
    table["choice", ""] = LONG[LONG.choice == 1].alternative.to_numpy()
    table.to_csv(tmp_path / "three.csv")
    table.to_excel(tmp_path / "merged.xlsx")  # a household's cell spans its rows
    table.reset_index().to_csv(tmp_path / "two.csv", index=False)
    merged = (tmp_path / "two.csv").read_text().replace("price,price,price", "price,,")
    for source in (table, *tmp_path.iterdir(), io.StringIO(merged)):
        assert_same(from_wide(source, occasion="occasion"))


def test_keys_that_are_left_out():
    cases = LONG.assign(case=np.arange(len(LONG)) // 3).drop(columns=KEYS)
    for keys in (("case", None), (None, "case"), (None, None)):
        data = from_long(cases, household=keys[0], occasion=keys[1])
        assert len(data.households) == 16
        assert_same(data)
    assert_same(from_wide(wide("{}_{}".format).drop(columns="household"), household=None))
    unlabelled = from_long(LONG.drop(columns="alternative"), alternative=None)
    assert unlabelled.alternatives == [1, 2, 3]
    assert_same(unlabelled)
    with pytest.raises(ValueError, match="Nothing tells which rows"):
        from_long(cases[1:], household=None, occasion=None)


@pytest.mark.parametrize("marks", [(None, "x"), (np.nan, 1), ("Not chosen", "Chosen"), "first"])
def test_ways_to_mark_the_choice(marks):
    table = LONG.assign(alternative=LONG.alternative.map("_abc".index))
    number = (table.alternative * table.choice).groupby(table.index // 3).transform("sum")
    choice = (
        number * (table.alternative == 1) if marks == "first" else [marks[k] for k in LONG.choice]
    )
    table = table.assign(choice=choice)
    for source in (table, io.StringIO(table.to_csv(index=False))):
        assert_same(from_long(source))


def test_a_wide_choice_of_true_and_false():
    data = from_wide(pd.DataFrame({"choice": [True, False, True]}), household=None)
    assert data.describe().chosen.to_dict() == {"False": 1, "True": 2}


def zipped(*names):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, LONG.to_csv(index=False))
    return content.getvalue()


PLAIN = LONG.astype({"alternative": object})
WRITERS = {
    "gzip": lambda path: path.write_bytes(gzip.compress(LONG.to_csv().encode("utf-16"))),
    "bz2": lambda path: path.write_bytes(bz2.compress(LONG.to_csv().encode())),
    "xz": lambda path: path.write_bytes(lzma.compress(LONG.to_parquet())),
    "zip": lambda path: path.write_bytes(zipped("data/panel.csv", "__MACOSX/._panel.csv")),
    "feather": LONG.to_feather,
    "spss": lambda path: pyreadstat.write_sav(PLAIN, str(path)),
    "rds": lambda path: rdata.write_rds(path, PLAIN),
    "rda": lambda path: rdata.write_rda(path, {"note": np.ones(2), "panel": PLAIN}),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_formats_are_known_by_their_content(kind, tmp_path):
    WRITERS[kind](path := tmp_path / "panel")
    assert_same(from_long(path))
    with path.open("rb") as file:
        assert_same(from_long(file))


def test_a_table_of_another_library():
    assert_same(from_long(pyarrow.Table.from_pandas(LONG)))


def test_files_that_cannot_be_read(monkeypatch):
    with pytest.raises(ValueError, match=r"holds 'a\.csv', 'b\.csv'.*sheet="):
        from_long(io.BytesIO(zipped("a.csv", "b.csv")))
    assert_same(from_long(io.BytesIO(zipped("a.csv", "b.csv")), sheet="b.csv"))
    for content in (np.random.default_rng(0).bytes(3000), b"\x89HDF" + bytes(900)):
        with pytest.raises(ValueError, match="If it is a binary file"):
            from_long(io.BytesIO(content))
    with pytest.raises(ValueError, match="compressed file"):
        from_long(io.BytesIO(gzip.compress(LONG.to_csv().encode())[:-20]))
    monkeypatch.setattr(limits, "memory", lambda: 50e6)
    with pytest.raises(ValueError, match="unpacks to 6 MB or more"):
        from_long(io.BytesIO(gzip.compress(b"1,2,3\n" * 10**7, 1)))


@pytest.mark.parametrize(
    ("place", "line", "what"),
    [
        (1, "Household,Task number,Brand,Chosen?,In dollars,On display", "Row 0.*second header"),
        (10, ",".join(LONG), "Row 9.*repeats the header"),
        (99, "Total,,,16,71.2,20", "Row 48.*total"),
        (99, "Source: our survey, 2024", "Row 48.*footnote"),
    ],
)
def test_stray_rows_are_read_past(place, line, what):
    lines = LONG.to_csv(index=False).splitlines()
    lines.insert(place, line)
    with pytest.warns(UserWarning, match=what):
        assert_same(from_long(io.StringIO("\n".join(lines))))


def timed(labels, **options):
    return from_long(LONG.assign(occasion=[labels[t - 1] for t in LONG.occasion]), **options)


@pytest.mark.parametrize(
    "labels",
    [
        ["18 Sept 2023", "2 Oct 2023", "1 Jan 2024", "9 Sept 2024"],
        ["Nov-23", "Dec-23", "Jan-24", "Feb-24"],
        ["Q3 2023", "Q4 2023", "Q1 2024", "Q2 2024"],
        ["W51-2023", "W52-2023", "W01-2024", "W9-2024"],
        [f"2024-10-27 {x}" for x in ("02:30 +02:00", "02:10 +0100", "01:20 UTC", "00:00 -05:00")],
        [231218, 231225, 240101, 240108],
    ],
)
def test_spellings_of_time(labels):
    assert_same(timed(labels).initialize(first=1))
    assert_same(
        timed(labels[::-1]).initialize(first=1),
        LONG.iloc[np.lexsort([-LONG.occasion, LONG.household])],
    )


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        ([181223, 251223, 10124, 80124], "dayfirst"),
        (["121823", "122523", "010124", "010824"], "dayfirst"),
        ([112023, 122023, 12024, 22024], "month and a year"),
        (["W51", "W52", "W01", "W02"], "next year"),
        (["1.8", "1.9", "1.10", "1.11"], "two numbers"),
        (["2024-08-01", "22/01/2024", "2024-05-02", "19/02/2024"], "Excel"),
    ],
)
def test_an_order_in_doubt_is_refused_however_the_rows_lie(labels, reason):
    table = LONG.assign(occasion=[labels[t - 1] for t in LONG.occasion])
    for rows in (table, table.sample(frac=1, random_state=0)):
        data = from_long(rows).assign(x=1).split(households=[1])[0]
        cz.MultinomialLogit(data, utility="price")
        with pytest.raises(ValueError, match=f"in doubt.*{reason}.*time_order='rows'"):
            cz.MultinomialLogit(data, utility="previous()")
    assert_same(from_long(table, time_order="rows").initialize(first=1))
    by_labels = from_long(table, time_order="labels").initialize(first=1)
    assert_same(by_labels, from_long(table).to_frame())


def test_zones_that_only_a_name_tells_apart_give_no_order():
    data = timed([f"2024-10-27 0{k}:30 {zone}" for k, zone in enumerate(["CEST", "CET"] * 2)])
    with pytest.raises(ValueError, match="is not clear"):
        data.initialize(first=1)


def test_rows_alone_can_put_the_order_in_doubt_but_shuffled_ones_do_not():
    with pytest.raises(ValueError, match="from '12' to '1'"):
        timed([11, 12, 1, 2]).split(last=1)
    assert_same(timed([181223, 251223, 10124, 80124], dayfirst=True).initialize(first=1))
    table = long_table(9, 12)
    for seed in range(20):
        from_long(table.sample(frac=1, random_state=seed)).split(last=1)
    from_long(table.astype({"occasion": str}).sort_values(KEYS)).split(last=1)


def test_an_order_is_asked_for_only_where_it_is_needed():
    data = timed(["Fixed1", "Random1", "Random2", "Random10"])
    assert_same(data)
    cz.MultinomialLogit(data, utility="price")
    train, test = data.split(occasions=["Fixed1"])
    assert (len(train), set(test.to_frame(history=False).occasion)) == (12, {"Fixed1"})
    for needs_it in (
        lambda: cz.MultinomialLogit(data, utility="previous()"),
        lambda: data.assign(x=1).initialize(first=1),
        lambda: data.split(last=1),
    ):
        with pytest.raises(ValueError, match=r"needs the occasions in time order.*'Fixed1'"):
            needs_it()
    with pytest.raises(ValueError, match="Did you mean 'Fixed1'"):
        data.split(occasions=["Fixed2"])


def test_counts_of_the_levels_shown_and_chosen():
    table = from_long(LONG.assign(age=LONG.household)).counts()
    expected = LONG.groupby("display").choice.agg(["size", "sum", "mean"])
    np.testing.assert_allclose(table.loc["display"], expected)
    assert "age" not in table.index


def tables(seed=0):
    rng = np.random.default_rng(seed)
    visits = pd.MultiIndex.from_product([range(3), range(1, 41)], names=["household", "week"])
    visits = visits.to_frame(index=False).assign(basket=rng.permutation(120) + 10**6)
    shelf = pd.DataFrame({"week": np.repeat(range(1, 41), 3), "alternative": list("abc") * 40})
    return visits.assign(alternative=rng.choice(list("abc"), 120)), shelf.assign(price=1.0), visits


@pytest.mark.parametrize("rises", [True, False])
def test_basket_ids_leave_time_to_the_weeks(rises):
    lines, shelf, visits = tables()
    if rises:
        lines["basket"] = visits["basket"] = 10**6 + 7 * np.arange(120)

    def stock(**options):
        with warnings.catch_warnings(action="ignore"):
            data = cz.ChoiceData.from_transactions(lines[::2], shelf, visits, store=None, **options)
        model = cz.NestedLogit(data, incidence="inventory()", utility="alternative")
        return model._specification.design.terms["incidence"]

    np.testing.assert_allclose(stock(visit="basket"), stock())


def test_two_baskets_at_one_time_get_advice_that_can_be_taken():
    lines, shelf, visits = (x.assign(time="2024-01-01 10:00:00") for x in tables())
    visits = pd.concat([visits, visits[:1].assign(basket=1)])
    with pytest.raises(ValueError, match=r"share their 'time', and differ in 'basket'"):
        cz.ChoiceData.from_transactions(lines, shelf, visits, store=None, visit="time")


def test_a_shelf_that_was_built_from_the_purchases():
    lines, shelf, _ = tables()
    lines = lines.drop(columns="basket")
    cz.ChoiceData.from_transactions(lines, shelf, store=None)
    many = pd.concat([tables(k)[0].assign(store=k) for k in range(3)]).drop(columns="basket")
    built = many[["store", "week", "alternative"]].drop_duplicates()
    with pytest.warns(UserWarning, match="on offer only where it was bought"):
        cz.ChoiceData.from_transactions(many, built)


def test_the_soft_drinks_data_are_read():
    data = cz.datasets.soft_drinks()
    assert (len(data.households), len(data), data.outside) == (300, 24_568, "none")
    assert data.describe().share["none"] == pytest.approx(0.8, abs=0.005)
