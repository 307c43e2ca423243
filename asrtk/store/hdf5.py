"""The container that all our binary files share: versioned, checked, atomic, and free of locks and links."""

import io
import json
import math
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from asrtk.base.atomic import atomic_file
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.guard import note_input
from asrtk.base.kinds import STORED
from asrtk.base.version import __version__
from asrtk.store.origin import ModelOrigin

FORMAT_VERSION = 3
_SIGNATURE = b"\x89HDF"
_DESCRIPTION = "description"
_SMALLEST_FILE = 512  # bytes; HDF5 does not notice that a file is cut off within its first header
# Bytes. Smaller arrays gain less than a chunk's header. A small file may not unpack to larger ones.
_COMPRESSED = range(1 << 11, 1 << 24)
_FILTERS = [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]
_HEADER_CACHE = 1 << 18  # bytes as stored; many times that in memory

# The classes that a file may hold, by the names that it stores. Names and fields are part of the format.
Types = dict[str, type]


def is_hdf5(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(_SIGNATURE)) == _SIGNATURE


def checksum(array: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)


def _with_small_cache(file: h5py.File) -> h5py.File:
    """Records are visited once, and HDF5 would keep some 70 MB of their headers."""
    config = file.id.get_mdc_config()
    config.set_initial_size = True
    config.initial_size = config.min_size = config.max_size = _HEADER_CACHE
    file.id.set_mdc_config(config)
    return file


def _opened(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        # HDF5 shares a file that this process has open, and then insists on the same flags.
        if "locking" not in str(error) and "already open" not in str(error):
            raise
    stream = path.open("rb")
    file = h5py.File(stream, "r")
    weakref.finalize(file, stream.close)
    return file


class _DeferredErrorFile(io.FileIO):
    """Holds a write error back until HDF5 has closed the file, because HDF5 cannot recover from one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure


class Writer:
    def __init__(self, path: Path, file: h5py.File, stream: _DeferredErrorFile, types: Types) -> None:
        self.path, self.file, self.check = path, file, stream.check
        self._names = {kind: name for name, kind in types.items()}
        self._sharing, self._deflation = False, 0
        self._shared: dict[tuple, tuple[np.ndarray, h5py.Dataset]] = {}
        self._stored_bytes: dict[bytes, h5py.Dataset] = {}

    def put(self, name: str, value: object, shared: bool = False, deflation: int = 0) -> None:
        """Store a record: a tree of known dataclasses, lists, dicts, arrays, bytes and JSON values.

        Later records refer to a `shared` one's arrays and do not copy them. `deflation` is zlib's level.
        """
        self._sharing, self._deflation = shared, deflation
        group = self.file.create_group(name)
        try:
            text = json.dumps(self._encode(value, group, ""), ensure_ascii=False, allow_nan=False)
        except ValueError as error:
            raise AsrtkError(f"{self.path}: not written, because the result holds NaN or infinity") from error
        encoded = text.encode(errors="surrogateescape")
        group[_DESCRIPTION] = np.frombuffer(encoded, np.uint8)
        group.attrs["crc32"] = zlib.crc32(encoded)
        self.check()

    def _encode(self, value: Any, group: h5py.Group, place: str) -> Any:
        def below(key: object) -> str:
            return f"{place}.{key}" if place else str(key)

        if isinstance(value, np.ndarray):
            if value.dtype.kind == "f" and np.isnan(value).any():
                raise ValueError(place)
            name, crc = place or "array", checksum(value)
            key = crc, value.shape, value.dtype
            stored = self._shared.get(key)
            if stored and np.array_equal(stored[0], value):
                group[name] = stored[1]
            elif self._deflation and value.nbytes in _COMPRESSED:
                group.create_dataset(
                    name, data=value, chunks=value.shape, shuffle=True, compression=self._deflation
                )
            else:
                group[name] = value
            if self._sharing:
                self._shared[key] = value, group[name]
            return {"array": name, "crc32": crc}
        if isinstance(value, bytes):  # such as a text that all speakers have, so equal ones are stored once
            group[place] = self._stored_bytes.get(value) or np.frombuffer(value, np.uint8)
            self._stored_bytes[value] = group[place]
            return {"array": place, "crc32": zlib.crc32(value), "bytes": True}
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, list | tuple):
            if all(type(item) is str for item in value):
                return value
            return [self._encode(item, group, below(position)) for position, item in enumerate(value)]
        if isinstance(value, dict):
            # Keys can be the user's text, so only plain ones go into the names of datasets.
            names = (
                key if key.isascii() and key.isidentifier() else position
                for position, key in enumerate(value)
            )
            return {
                "dict": {
                    key: self._encode(value[key], group, below(name))
                    for key, name in zip(value, names, strict=True)
                }
            }
        if is_dataclass(value):
            parts = {
                field.name: self._encode(getattr(value, field.name), group, below(field.name))
                for field in fields(value)
            }
            return {"type": self._names[type(value)], "fields": parts}
        return value


@contextmanager
def writing(
    path: Path, kind: str, types: Types, settings: dict[str, Any], model: str = ""
) -> Iterator[Writer]:
    """`model` is the fingerprint of the model that the file belongs to."""
    if str(path) == "-":
        raise UsageError("this output is an HDF5 file and cannot go to standard output; name a file")
    # One command reads a checkpoint and then writes it again.
    with (
        atomic_file(path, STORED[kind], path.suffix == ".checkpoint") as temporary,
        _DeferredErrorFile(temporary, "w+") as stream,
    ):
        # This layout has checksums on its metadata.
        file = _with_small_cache(h5py.File(stream, "w", libver=("v110", "v110")))
        try:
            file.attrs["kind"], file.attrs["format_version"] = kind, FORMAT_VERSION
            file.attrs["model_fingerprint"] = model
            file.attrs["settings"] = json.dumps(settings, default=str)
            writer = Writer(path, file, stream, types)
            writer.put(
                "about",
                {
                    "kind": kind,
                    "asrtk": __version__,
                    "model": model,
                    "settings": json.loads(file.attrs["settings"]),
                },
            )
            yield writer
            file.close()
        except BaseException:
            with suppress(Exception):
                file.close()
            stream.check()
            raise
        stream.check()


class Reader:
    """An open file. It stays readable while another process replaces it."""

    def __init__(self, path: Path, kind: str | None, types: Types) -> None:
        self.path, self._types = path, types
        wanted = STORED.get(kind or "", "an asrtk file")
        if not is_hdf5(path):
            hint = ". Are the arguments in the right order?" if kind and path.is_file() else ""
            raise AsrtkError(f"{path}: {_describe_non_hdf5(path)}; expected {wanted}{hint}")
        note_input(path)
        self._size = path.stat().st_size
        with self.guarded():
            self.file = _with_small_cache(_opened(path))
            self._size = self.file.id.get_filesize()  # the path may have been replaced meanwhile
            if "format_version" not in self.file.attrs:
                raise AsrtkError(f"{path}: an HDF5 file, but not one of asrtk's; expected {wanted}")
            self.version = int(self.file.attrs["format_version"])
            if self.version > FORMAT_VERSION:
                raise AsrtkError(
                    f"{path}: format version {self.version} is newer than this asrtk reads; upgrade asrtk"
                )
            # The text attributes are for other tools, since HDF5 keeps no checksum on them.
            about = self.get("about")
            self.kind, self.model, self.settings = about["kind"], about["model"], about["settings"]
        if kind is not None and self.kind != kind:
            raise AsrtkError(
                f"{path}: holds {self.holds}, not {wanted}. Are the arguments in the right order?"
            )

    @property
    def holds(self) -> str:
        return STORED.get(self.kind, self.kind)

    def damaged(self, cause: object) -> AsrtkError:
        return AsrtkError(f"{self.path}: damaged ({cause}); make it again")

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyError, ValueError, TypeError, IndexError, AttributeError, RuntimeError) as error:
            is_short = "truncated" in str(error) or self._size < _SMALLEST_FILE
            raise self.damaged("cut off" if is_short else error) from error

    def require_model(self, fingerprint: str, name: str) -> None:
        if self.model != fingerprint:
            raise AsrtkError(
                f"{self.path} belongs to another model (fingerprint {self.model}), "
                f"not to {name} ({fingerprint}){ModelOrigin.in_settings(self.settings).advice()}"
            )

    def _member(self, group: h5py.Group, name: str) -> Any:
        link = None if "/" in name else group.get(name, getlink=True)
        if link is None:
            raise self.damaged(f"{name} is missing")
        if not isinstance(link, h5py.HardLink):
            raise AsrtkError(f"{self.path}: {name} is a link, and links are never followed")
        return group[name]

    def dataset(self, name: str, group: h5py.Group | None = None) -> h5py.Dataset:
        dataset = self._member(self.file if group is None else group, name)
        layout = dataset.id.get_create_plist()
        if layout.get_layout() == h5py.h5d.VIRTUAL or layout.get_external_count():
            raise AsrtkError(f"{self.path}: {name} is a link to another file, and links are never followed")
        size = math.prod(dataset.shape) * dataset.dtype.itemsize
        filters = [layout.get_filter(position)[0] for position in range(layout.get_nfilters())]
        if filters and (filters != _FILTERS or dataset.chunks != dataset.shape or size not in _COMPRESSED):
            raise AsrtkError(f"{self.path}: {name} was compressed by another program; use the original file")
        if dataset.dtype.kind not in "biuf" or (size > self._size and not filters):
            raise self.damaged(f"{name} is not an array that fits in the file")
        return dataset

    def has(self, name: str) -> bool:
        with self.guarded():
            return self.file.get(name, getlink=True) is not None

    def get(self, name: str) -> Any:
        with self.guarded():
            group = self._member(self.file, name)
            text = self.dataset(_DESCRIPTION, group)[()].tobytes()
            if zlib.crc32(text) != group.attrs["crc32"]:
                raise self.damaged(f"wrong checksum in {name}")
            return self._decode(json.loads(text.decode(errors="surrogateescape")), group)

    def _decode(self, value: Any, group: h5py.Group) -> Any:
        if isinstance(value, list):
            return [item if type(item) is str else self._decode(item, group) for item in value]
        if not isinstance(value, dict):
            return value
        if "array" in value:
            array = self.dataset(value["array"], group)[...]
            if checksum(array) != value["crc32"]:
                has_nan = array.dtype.kind == "f" and np.isnan(array).any()
                raise self.damaged(f"{'NaN' if has_nan else 'wrong checksum'} in {value['array']}")
            return array.tobytes() if "bytes" in value else array
        if "dict" in value:
            return {key: self._decode(item, group) for key, item in value["dict"].items()}
        return self._types[value["type"]](
            **{key: self._decode(item, group) for key, item in value["fields"].items()}
        )


def _describe_non_hdf5(path: Path) -> str:
    if not path.exists():
        return "no such file"
    if path.is_dir():
        return "a folder"
    return "not an HDF5 file" if path.stat().st_size else "an empty file"
