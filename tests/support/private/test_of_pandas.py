"""pandas' private parts still do what we use them for."""

import pandas as pd

from choicezoo.support.private.of_pandas import label_set_names


def test_a_stata_readers_lbllist_names_each_columns_labels(tmp_path):
    table = pd.DataFrame({"price": [1.5, 2.0], "brand": [1, 2]})
    table.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"brand": {1: "a", 2: "b"}})
    with pd.read_stata(tmp_path / "a.dta", iterator=True) as reader:
        reader.read(convert_categoricals=False)
        labels = [reader.value_labels().get(name) for name in label_set_names(reader)]
    assert labels == [None, {1: "a", 2: "b"}]
