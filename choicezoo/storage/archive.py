"""A fit's file: ArviZ's groups, and one more that holds the data and the model."""

import hashlib
import inspect
import io
import json
import numbers
import os
import re
import secrets
import shutil
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.core.front import Construction
from choicezoo.core.specification import Specification
from choicezoo.data.choice_data import ChoiceData, panel_of
from choicezoo.data.panel import Doubts, Panel
from choicezoo.posterior.draws import Posterior
from choicezoo.storage import old_formulas
from choicezoo.storage.values import decode, decode_column, encode, encode_column
from choicezoo.support import compat, limits
from choicezoo.support.messages import warn
from choicezoo.support.version import __version__

FORMAT = "choicezoo_format"
VERSION = 5
GROUP = "choicezoo"
_SIGNATURE = b"\x89HDF"
_MOST_PACKING = 2000  # bytes of arrays for each in the file. zlib reaches about 1,000.


def save(
    fit: Posterior, construction: Construction, path: str | os.PathLike, overwrite: bool
) -> None:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent}. Create it first.")
    if target.exists() and target.stat().st_size and not (overwrite or _is_a_fit(target)):
        raise FileExistsError(
            f"{target} exists, and is not a saved fit. Choose another name, or pass overwrite=True."
        )
    groups = {}
    labels = {}
    for name, dataset in compat.groups(fit.idata).items():
        groups[name], labels[name] = _storable(dataset)
    arrays, about = _describe(fit.model, construction)
    specification = json.dumps(about | {"coordinates": labels}).encode()
    arrays["specification"] = "byte", np.frombuffer(specification, np.uint8)
    groups[GROUP] = xr.Dataset(arrays)
    attrs = {FORMAT: VERSION, "choicezoo_version": __version__, "sha256": _digest(groups)}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    packed = {f"/{GROUP}": {k: {"zlib": True} for k, (_, x) in arrays.items() if x.size > 1000}}

    # HDF5 crashes the process if a write fails, so it writes to memory, and Python to the disk.
    limits.check_memory(2 * tree.nbytes, "Saving this fit", "Thin its draws first.")
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf", encoding=packed)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.getbuffer())
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _is_a_fit(path: Path) -> bool:
    import h5py

    try:
        with path.open("rb") as stream, h5py.File(stream) as file:
            return FORMAT in file.attrs
    except OSError:
        return False


def _storable(dataset: xr.Dataset) -> tuple[xr.Dataset, dict[str, Any]]:
    """Labels that are not numbers become text. Also what gives them their types back."""
    dataset = dataset.drop_encoding()
    labels = {}
    for dim, index in dataset.indexes.items():
        if not (isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf"):
            labels[dim] = encode_column(index.astype(object))[1]
            dataset = dataset.assign_coords({dim: np.array([str(each) for each in index], object)})
    odd = {name: x.astype(str) for name, x in dataset.items() if x.dtype.kind == "O"}
    attrs = {name: _attribute(value) for name, value in dataset.attrs.items()}
    return dataset.assign(odd).drop_attrs().assign_attrs(attrs), labels


def _attribute(value: Any) -> Any:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    is_names = isinstance(value, list) and all(isinstance(each, str) for each in value)
    return value if is_number or is_names else str(value)


def _describe(
    model: Specification, construction: Construction
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Every argument is written out, so that a later release's defaults cannot change the model."""
    panel = model.panel
    kind, arguments, keywords = construction
    call = inspect.signature(kind.__init__).bind(None, None, *arguments, **keywords)
    call.apply_defaults()
    if "heterogeneity" in call.arguments and call.arguments["heterogeneity"] == "auto":
        call.arguments["heterogeneity"] = model.options["heterogeneity"]
    arrays = {"use": ("occasion", panel.use.astype(np.int8))}
    columns = []
    used = {*panel.roles, *map(panel.column_name, model.terms.reads)}
    for k, (name, column) in enumerate(panel.table.items()):
        array, about = _encode_or_spell(column, is_used=name in used)
        arrays[f"column_{k}"] = "row", array
        columns.append({"name": encode(name), **about})
    encoded = encode([call.args[2:], call.kwargs])
    decode(encoded)  # now, while the fit can still be saved another way
    about = {
        "model": kind.__name__,
        "is_builtin": kind.__module__.startswith("choicezoo."),
        "arguments": encoded,
        "priors": priors_of(model),
        "resolved_priors": encode({k: each.record() for k, each in model.parameters.items()}),
        "columns": columns,
        "roles": encode(panel.roles),
        "outside": encode(panel.outside),
        "doubt_of_order": panel.doubts.order,
    }
    if isinstance(model.terms, old_formulas.FaultyTerms):
        about[old_formulas.KEY] = model.terms.faults._asdict()
    return arrays, about


def saved_panel(own: xr.Dataset, about: Mapping[str, Any]) -> Panel:
    """The estimation data, from what ``read`` gives."""
    columns = {
        decode(each["name"]): decode_column(own[f"column_{k}"].to_numpy(), each)
        for k, each in enumerate(about["columns"])
    }
    roles, outside = decode(about["roles"]), decode(about["outside"])
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # as given at the time
        data = ChoiceData(pd.DataFrame(columns), roles, outside, own["use"].to_numpy().astype(int))
    return replace(panel_of(data), doubts=Doubts(about.get("doubt_of_order")))


def _encode_or_spell(column: pd.Series, is_used: bool) -> tuple[np.ndarray, dict[str, Any]]:
    """A fit is worth more than the type of a column that its model does not read."""
    try:
        array, about = encode_column(column)
        decode_column(array[:0], json.loads(json.dumps(about)))
    except (TypeError, ValueError, NotImplementedError) as error:
        if is_used:
            raise TypeError(f"In column '{column.name}', {error}. Make it text.") from None
        warn(f"Column '{column.name}', which the model does not use, is saved as text: {error}.")
        return encode_column(pd.Series([str(each) for each in column], dtype=object))
    return array, about


def priors_of(model: Specification) -> dict[str, str]:
    return {name: str(prior) for name, prior in model.priors().items()}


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
    # Through a Python file, HDF5 takes no lock. The digest shows a file that is half written.
    with path.open("rb") as file:
        if file.read(4) != _SIGNATURE:
            raise ValueError(f"{foreign} Pass a file that `fit.save` wrote.")
        _check_declared_size(file, path, damaged)
        file.seek(0)
        try:
            with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
                attrs = dict(tree.attrs)
                is_ours = any(np.array_equal(attrs.get(FORMAT, 0), k + 1) for k in range(VERSION))
                groups = compat.groups(tree.load()) if is_ours else {}
        except MemoryError:
            raise
        except Exception as error:  # HDF5 has errors of many kinds
            _check_unlocked(path)
            raise ValueError(damaged) from error
    if FORMAT not in attrs:
        raise ValueError(f"{foreign} If it holds draws, open it with `arviz.from_netcdf`.")
    if not is_ours:
        raise ValueError(
            f"{path} has format version {attrs[FORMAT]}, from choicezoo "
            f"{attrs.get('choicezoo_version')}, and this release reads up to {VERSION}. Upgrade "
            "to a newer choicezoo."
        )
    if _digest(groups) != attrs.get("sha256"):
        _check_unlocked(path)
        raise ValueError(damaged)
    own = groups.pop(GROUP)
    about = json.loads(own["specification"].to_numpy().tobytes()) | {"format": int(attrs[FORMAT])}
    for name, dims in about["coordinates"].items():
        for dim, each in dims.items():
            labels = decode_column(np.arange(len(each["labels"])), each)
            groups[name] = groups[name].assign_coords({dim: pd.Index(labels.infer_objects())})
    for dataset in groups.values():
        if "sample_dims" in dataset.attrs:  # format 1 has the list as text, and HDF5 as an array
            dataset.attrs["sample_dims"] = re.findall(r"\w+", str(dataset.attrs["sample_dims"]))
    return groups, own, about


def _check_declared_size(file: IO[bytes], path: Path, damaged: str) -> None:
    """A small file can declare arrays of any size, which xarray would then fill."""
    import h5py

    sizes: list[int] = []
    try:
        with h5py.File(file) as content:
            content.visititems(lambda _, part: sizes.append(getattr(part, "nbytes", 0)))
    except Exception as error:  # HDF5 has errors of many kinds
        _check_unlocked(path)
        raise ValueError(damaged) from error
    if sum(sizes) > _MOST_PACKING * path.stat().st_size:
        raise ValueError(
            f"{path} declares {sum(sizes) / 1e9:,.1f} GB of arrays, far more than it can hold. It "
            "is damaged, or is no saved fit. Restore it, or fit again."
        )
    limits.check_memory(sum(sizes), f"Opening {path}", "Use a machine with more.")


def _check_unlocked(path: Path) -> None:
    import h5py

    try:
        h5py.File(path).close()
    except OSError as error:
        if isinstance(error, BlockingIOError) or "already open" in str(error):
            raise OSError(
                f"{path} is locked by another program, which may be writing it. Close it there."
            ) from None
