"""What pandas reads from a Stata file and does not hand out."""

from typing import Any


def label_set_names(reader: Any) -> list[str]:
    """For each column that a ``StataReader`` has read, its key in ``value_labels()``, or "".

    The public way, ``convert_categoricals=True``, refuses codes that share a label.
    """
    return list(reader._lbllist)  # noqa: SLF001
