"""Models that are shipped as a zip archive, as the Montreal and Prosodylab aligners' are."""

import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from asrtk.base import limits
from asrtk.base.errors import AsrtkError
from asrtk.base.temporary import scratch_folder
from asrtk.toolkits.binary import damaged


@contextmanager
def unzipped(source: Path) -> Iterator[Path]:
    """Yield `source`, or a temporary folder with that archive's files, whose own paths are never used."""
    if source.suffix.lower() != ".zip" or not source.is_file():
        yield source
        return
    with scratch_folder() as scratch:
        (folder := Path(scratch, source.name)).mkdir()
        try:
            _extract(source, folder)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
            raise damaged(source, f"cut off or unreadable: {error}") from None
        except OSError as error:
            raise AsrtkError(f"{source}: cannot be unpacked: {error.strerror or error}") from None
        try:
            yield folder
        except AsrtkError as error:
            raise type(error)(str(error).replace(str(folder), str(source))) from None


def _extract(source: Path, folder: Path) -> None:
    with zipfile.ZipFile(source) as archive:
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
        max_bytes = max(limits.GZIP_RATIO_GRACE_BYTES, limits.MAX_GZIP_RATIO * source.stat().st_size)
        if sum(member.file_size for member in members) > (
            max_bytes := min(max_bytes, limits.MAX_UNPACKED_BYTES)
        ):
            raise AsrtkError(f"{source}: unpacks to over the limit of {max_bytes:,} bytes; unzip it first")
        for member in members:
            name = PurePosixPath(member.filename).name
            if name.startswith(".") or not name:
                continue
            if (folder / name).exists():
                raise AsrtkError(f"{source}: holds {name} twice; unzip it and name one model's folder")
            with archive.open(member) as packed, (folder / name).open("wb") as out:
                shutil.copyfileobj(packed, out)
