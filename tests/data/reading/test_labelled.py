"""Files of Stata, SPSS and R keep what they declare of their columns."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from panels import long_table

import choicezoo as cz

read = cz.ChoiceData.from_long
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = long_table(4, 4).astype({"alternative": object}).assign(size=np.arange(48) // 2 % 3 + 1)


def write(path, labels, table=TABLE):
    if path.suffix == ".dta":
        table.to_stata(path, write_index=False, value_labels={"size": labels})
    else:
        pyreadstat.write_sav(table, str(path), variable_value_labels={"size": labels})
    return path


def write_r(path, columns, **others):
    """Each column is its numbers and R's attributes of them. The writer knows no such classes."""
    table = TABLE.assign(**{name: np.asarray(x[0], float) for name, x in columns.items()})
    content = rdata.conversion.convert_python_to_r_data({**others, "t": table}, file_type="rda")
    node = content.object
    for _ in others:
        node = node.value[1]
    for name, (_, attributes) in columns.items():
        column = node.value[0].value[list(table).index(name)]
        listed = rdata.conversion.convert_python_to_r_data(attributes, file_type="rda")
        column.attributes = listed.object
        column.info.attributes = column.info.object = True
    rdata.unparser.unparse_file(path, content, file_type="rda")
    return path


@pytest.mark.parametrize("suffix", [".dta", ".sav", ".rds"])
def test_a_factor_of_numbers_stays_a_category_in_its_order(suffix, tmp_path):
    path, labels = tmp_path / f"a{suffix}", {1: "500", 2: "250", 3: "1000"}
    if suffix == ".rds":
        levels = pd.Index(labels.values(), dtype=object)
        rdata.write_rds(
            path, TABLE.assign(size=pd.Categorical.from_codes(TABLE["size"] - 1, levels))
        )
    else:
        write(path, labels)
    found = read(path).to_frame()["size"]
    assert list(found.cat.categories) == list(labels.values())
    assert list(found) == list(TABLE["size"].map(labels))


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
def test_codes_that_share_a_label_or_are_missing(suffix, tmp_path):
    table = TABLE.assign(size=TABLE["size"].mask(TABLE.index == 0))
    path = write(tmp_path / f"a{suffix}", {1: "small", 2: "other", 3: "other"}, table)
    found = read(path).to_frame()["size"]
    assert pd.isna(found[0]) and list(found[1:6:2]) == ["small", "other (2)", "other (3)"]


def test_a_column_with_some_labels_is_no_number_until_the_user_says_so(tmp_path):
    path = write(tmp_path / "a.sav", {3: "refused"})
    with pytest.raises(ValueError, match=r"such as 'refused'.*codes=\['size'\]"):
        cz.MultinomialLogit(read(path), utility="size")
    assert list(read(path, codes=["size"]).to_frame()["size"]) == list(TABLE["size"])


def test_columns_of_rs_own_classes_are_read(tmp_path):
    days = pd.Timestamp("2024-03-01", tz="Asia/Tokyo").timestamp() + 86400 * (TABLE.occasion - 1)
    ids = (TABLE.household + 2**60).to_numpy(np.int64)
    columns = {
        "occasion": (days, {"class": np.array(["POSIXct", "POSIXt"]), "tzone": "Asia/Tokyo"}),
        "household": (ids.view(float), {"class": "integer64"}),
        "size": (TABLE["size"], {"class": "haven_labelled", "na_values": np.array([3.0])}),
    }
    path = write_r(tmp_path / "a.rda", columns, notes=["a", 1], grid=np.ones((2, 2, 2)))
    found = read(path).to_frame()
    assert found.occasion[0] == "2024-03-01"
    assert list(found.household.astype(str)) == list(map(str, ids))
    assert found["size"].isna().equals(TABLE["size"] == 3)
