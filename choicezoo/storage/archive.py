"""A fit's file: ArviZ's groups, and one more that holds the data and the model."""

import hashlib
import inspect
import json
import numbers
import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo import compat, display
from choicezoo.draws import Draws
from choicezoo.storage.values import decode_column, encode, encode_column

FORMAT, VERSION, GROUP = "choicezoo_format", 1, "choicezoo"
_SIGNATURE = b"\x89HDF"


def save(fit: Draws, path: str | os.PathLike, overwrite: bool) -> None:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent}. Create it first.")
    if target.exists() and target.stat().st_size and not (overwrite or _is_a_fit(target)):
        raise FileExistsError(
            f"{target} exists, and is not a saved fit. Choose another name, or pass overwrite=True."
        )
    groups, labels = {}, {}
    for name, dataset in compat.groups(fit.idata).items():
        groups[name], labels[name] = _storable(dataset)
    arrays, about = _describe(fit.model)
    specification = json.dumps(about | {"coordinates": labels}).encode()
    arrays["specification"] = "byte", np.frombuffer(specification, np.uint8)
    groups[GROUP] = xr.Dataset(arrays)
    attrs = {FORMAT: VERSION, "choicezoo_version": _release(), "sha256": _digest(groups)}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    packed = {f"/{GROUP}": {k: {"zlib": True} for k, (_, x) in arrays.items() if x.size > 1000}}

    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        tree.to_netcdf(draft, engine="h5netcdf", encoding=packed)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _release() -> str:
    from choicezoo import __version__

    return __version__


def _is_a_fit(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path) as file:
            return FORMAT in file.attrs
    except OSError:
        return False


def _storable(dataset: xr.Dataset) -> tuple[xr.Dataset, dict[str, Any]]:
    """Labels that are not numbers become text. Also what gives them their types back."""
    dataset, labels = dataset.drop_encoding(), {}
    for dim, index in dataset.indexes.items():
        if not (isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf"):
            labels[dim] = encode_column(index.astype(object))[1]
            dataset = dataset.assign_coords({dim: np.array([str(each) for each in index], object)})
    odd = {name: x.astype(str) for name, x in dataset.items() if x.dtype.kind == "O"}
    attrs = {
        k: v if isinstance(v, numbers.Real) and type(v) is not bool else str(v)
        for k, v in dataset.attrs.items()
    }
    return dataset.assign(odd).drop_attrs().assign_attrs(attrs), labels


def _describe(model: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Every argument is written out, so that a later release's defaults cannot change the model."""
    data, kind = model.data, type(model)
    call = inspect.signature(kind.__init__).bind(
        model, data, *model._arguments[0], **model._arguments[1]
    )
    call.apply_defaults()
    arrays, columns = {"use": ("occasion", data._use.astype(np.int8))}, []
    for k, (name, column) in enumerate(data._table.items()):
        try:
            array, about = encode_column(column)
        except TypeError as error:
            raise TypeError(f"In column '{name}', {error}. Make it text, or drop it.") from None
        arrays[f"column_{k}"] = "row", array
        columns.append({"name": encode(name), **about})
    return arrays, {
        "model": kind.__name__,
        "is_builtin": kind.__module__.startswith("choicezoo."),
        "arguments": encode([call.args[2:], call.kwargs]),
        "priors": priors_of(model),
        "columns": columns,
        "roles": encode(data._roles),
        "outside": encode(data.outside),
    }


def priors_of(model: Any) -> dict[str, str]:
    return {name: str(prior) for name, prior in display.priors(model).items()}


def _digest(groups: Mapping[str, xr.Dataset]) -> str:
    """HDF5 would hand back a changed number without a word."""
    digest = hashlib.sha256()
    for group in sorted(groups):
        for name in sorted(groups[group].variables, key=str):
            values = groups[group][name].to_numpy()
            digest.update(f"{group}/{name}{values.shape}".encode())
            if values.dtype.kind in "OUT":
                digest.update(json.dumps(values.tolist()).encode())
            else:
                digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")))
    return digest.hexdigest()


def read(path: Path) -> tuple[dict[str, xr.Dataset], xr.Dataset, dict[str, Any]]:
    """ArviZ's groups, our own, and the specification."""
    foreign = f"{path} is not a fit saved by choicezoo."
    damaged = f"{path} is damaged or was changed, and cannot be trusted. Restore it, or fit again."
    with path.open("rb") as file:
        if file.read(4) != _SIGNATURE:
            raise ValueError(f"{foreign} Pass a file that `fit.save` wrote.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            attrs = dict(tree.attrs)
            is_ours = np.array_equal(attrs.get(FORMAT, 0), VERSION)
            groups = compat.groups(tree.load()) if is_ours else {}
    except Exception as error:  # HDF5 has errors of many kinds
        raise ValueError(damaged) from error
    if FORMAT not in attrs:
        raise ValueError(f"{foreign} If it holds draws, open it with `arviz.from_netcdf`.")
    if not is_ours:
        raise ValueError(
            f"{path} has format version {attrs[FORMAT]}, from choicezoo "
            f"{attrs.get('choicezoo_version')}, and this release reads version {VERSION}. Upgrade "
            "to a newer choicezoo."
        )
    if _digest(groups) != attrs.get("sha256"):
        raise ValueError(damaged)
    own = groups.pop(GROUP)
    about = json.loads(own["specification"].to_numpy().tobytes())
    for name, dims in about["coordinates"].items():
        for dim, each in dims.items():
            labels = decode_column(np.arange(len(each["labels"])), each)
            groups[name] = groups[name].assign_coords({dim: pd.Index(labels.infer_objects())})
    return groups, own, about
