"""Checks the inputs that the models are given."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pidfpga.common.errors import InputError
from pidfpga.model.core.recurrence import Sample
from pidfpga.model.fixed.format import Format


def checked_columns(
    ports: Mapping[str, Format], given: Mapping[str, ArrayLike]
) -> dict[str, NDArray[np.int64]]:
    """`given` as arrays of counts, each within the range of its port."""
    columns = {}
    for name, values in given.items():
        if name not in ports:
            raise InputError(
                f"This core has no input {name}, only {', '.join(ports)}. See hardware.features."
            )
        array = np.atleast_1d(values)
        form = ports[name]
        good = (array >= form.lowest) & (array <= form.highest)
        if array.dtype.kind not in "iub":  # not of an integer or a boolean type
            good &= array == array // 1
        if not good.all():
            raise InputError(
                f"{name} = {array[~good].flat[0]} is not a whole number of counts from "
                f"{form.lowest} to {form.highest}. Design.input.count converts physical units."
            )
        columns[name] = array.astype(np.int64, copy=False)
    return columns


def rows(
    columns: Mapping[str, NDArray[Any]], names: tuple[str, ...] = Sample._fields
) -> Iterator[tuple[Any, ...]]:
    """One tuple for each sample, with the values of the inputs `names`.

    An input with one value keeps it throughout, and one that has no column is 0.
    """
    lengths = {len(column) for column in columns.values()} - {1}
    if len(lengths) > 1:
        raise InputError(f"The inputs differ in length: {sorted(lengths)}. Give one row a sample.")
    count = lengths.pop() if lengths else 1
    fields = []
    for name in names:
        column = columns.get(name, np.zeros(1, np.int64))
        column = np.broadcast_to(column, (count, *column.shape[1:]))
        fields.append(column.tolist() if column.ndim == 1 else column)
    return zip(*fields, strict=True)
