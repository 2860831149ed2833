"""Model files: a NumPy archive of plain arrays with a JSON header. They hold no pickle, and loading runs no code."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from engine.arrays import Floats, Ints
from engine.errors import InputError
from surrogate.at_issue import IssueModel
from surrogate.box import Box
from surrogate.domain import Domain
from surrogate.files import whole_file
from surrogate.gp import Kernel, Process
from surrogate.in_force import SurfaceModel

FORMAT_VERSION = 1
"""Covers the features and the surface grid as well as the layout: a change to any of them needs a new version."""

Model = IssueModel | SurfaceModel


def save(model: Model, path: Path) -> None:
    """Write a model. The same model always gives the same bytes."""
    domain = model.domain
    header: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "kind": "at-issue" if isinstance(model, IssueModel) else "in-force",
        "anniversaries": domain.anniversaries,
        "box": domain.box.to_dict(),
        "mortality_range": [domain.mortality_low, domain.mortality_high],
        "record": model.record,
    }
    arrays: dict[str, Any]
    if isinstance(model, IssueModel):
        header["processes"] = {
            name: _kernel_header(process.kernel) | {"trend": process.trend.tolist(), "deviation": process.deviation}
            for name, process in model.processes.items()
        }
        arrays = {f"{name}_weights": process.weights for name, process in model.processes.items()}
        arrays["inputs"] = model.processes["value"].inputs.astype(np.float32)
    else:
        header["kernel"] = _kernel_header(model.kernel)
        arrays = {"inputs": model.inputs.astype(np.float32), "error_scale": model.error_scale.astype(np.float32)}
        arrays["scores"], arrays["score_steps"] = _pack(model.scores.T, _SCORE_STEP)
        arrays["components"], arrays["component_steps"] = _pack_surfaces(model.components, model.scores)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with whole_file(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            member = io.BytesIO()
            np.save(member, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED, 9)


def read_header(path: Path) -> dict[str, Any]:
    with _opened(path) as (header, _):
        return header


def read_domain(path: Path) -> tuple[str, Domain]:
    """A model's kind and domain, without its arrays."""
    with _opened(path) as (header, _):
        return header["kind"], _domain(header)


def load(path: Path) -> Model:
    with _opened(path) as (header, arrays):
        domain, inputs = _domain(header), arrays["inputs"].astype(float)
        if header["kind"] == "at-issue":
            processes = {
                name: Process(
                    _kernel(part), inputs, np.array(part["trend"]), arrays[f"{name}_weights"], part["deviation"]
                )
                for name, part in header["processes"].items()
            }
            return IssueModel(domain, processes, header["record"])
        scores = (_unpack(arrays["scores"]) * arrays["score_steps"][:, None]).T
        differences = _unpack(arrays["components"])
        components = differences.cumsum(axis=2).cumsum(axis=2).cumsum(axis=1) * arrays["component_steps"][:, None, None]
        kernel = _kernel(header["kernel"])
        return SurfaceModel(
            domain, kernel, inputs, scores, components.astype(np.float32), arrays["error_scale"], header["record"]
        )


@contextmanager
def _opened(path: Path) -> Iterator[tuple[dict[str, Any], Any]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {header['format_version']}, but this gmwb reads up to {FORMAT_VERSION}. "
                    "Upgrade gmwb."
                )
            yield header, arrays
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is damaged or is not a model. Remove it, or make it again with `gmwb train`."
        ) from error


def _domain(header: dict[str, Any]) -> Domain:
    low, high = header["mortality_range"]
    return Domain(Box.from_dict(header["box"]), header["anniversaries"], tuple(low), tuple(high))


def _kernel_header(kernel: Kernel) -> dict[str, Any]:
    return {"shape": kernel.shape, "axes": kernel.axes.tolist(), "noise": kernel.noise}


def _kernel(header: dict[str, Any]) -> Kernel:
    return Kernel(header["shape"], np.array(header["axes"]), header["noise"])


# Scores and components are stored as whole multiples of a step that moves V/B by far less than the model's error.
# Components are smooth, so their differences are stored, and each byte of an integer goes to a plane of its own:
# most planes are then nearly empty, and compress to nothing.
_SCORE_STEP = 2e-6
_HEIGHT_STEP = 5e-8


def _pack(values: Floats, step: float) -> tuple[Ints, Floats]:
    return _planes(np.round(values / step)), np.full(len(values), step)


def _pack_surfaces(components: Floats, scores: Floats) -> tuple[Ints, Floats]:
    steps = _HEIGHT_STEP / np.maximum(np.sqrt((scores**2).mean(axis=0)), _SCORE_STEP)
    whole = np.round(components / steps[:, None, None])
    for axis in (1, 2, 2):
        whole = np.diff(whole, axis=axis, prepend=0)
    return _planes(whole), steps


def _planes(whole: Floats) -> Ints:
    folded = np.where(whole < 0, -2 * whole - 1, 2 * whole).astype(np.uint64)  # Small magnitudes get small codes.
    count = (int(folded.max()).bit_length() + 7) // 8 or 1
    return np.array([folded >> np.uint64(8 * plane) for plane in range(count)]).astype(np.uint8)


def _unpack(planes: Ints) -> Ints:
    folded = np.zeros(planes.shape[1:], dtype=np.int64)
    for plane in planes[::-1]:
        folded <<= 8
        folded |= plane
    return (folded >> 1) ^ -(folded & 1)
