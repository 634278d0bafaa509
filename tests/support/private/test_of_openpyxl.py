"""openpyxl's private parts still do what we use them for."""

import openpyxl

from choicezoo.support.private.of_openpyxl import merged_down


def test_a_read_only_sheets_get_source_shows_its_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.merge_cells("B2:B5")
    book.active.merge_cells("C1:D1")
    book.save(tmp_path / "a.xlsx")
    with (tmp_path / "a.xlsx").open("rb") as file:
        assert merged_down(openpyxl.load_workbook(file, read_only=True).active) == [("B", 2, 5)]
