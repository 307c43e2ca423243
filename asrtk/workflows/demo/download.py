"""Fetching the Free Spoken Digit Dataset."""

import hashlib
import http.client
import io
import re
import urllib.request
import zipfile
import zlib
from pathlib import Path

from asrtk.base.atomic import atomic_folder
from asrtk.base.errors import AsrtkError

URL = "https://github.com/Jakobovski/free-spoken-digit-dataset/archive/26eb9aa.zip"
# Of the recordings' names and bytes, in order. The archive's own bytes are not promised to stay the same.
SHA256 = "45a9b976ba3397a2fd5c70a9f2e43c34f442a3a6be47392ecfc41174b678f37e"
_MOST_BYTES = 200_000_000
_BAD_ARCHIVE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)
_RECORDING = re.compile(r"(?:.*/)?recordings/(\d_[a-z]+_\d+\.wav)")


def download_digits(url: str, folder: Path) -> None:
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            archive = zipfile.ZipFile(io.BytesIO(response.read(_MOST_BYTES)))
        members = {
            found[1]: info for info in archive.infolist() if (found := _RECORDING.fullmatch(info.filename))
        }
        if sum(info.file_size for info in members.values()) > _MOST_BYTES:
            raise AsrtkError(f"{url}: unpacks to far more than the dataset does")
        recordings = {name: archive.read(members[name]) for name in sorted(members)}
    except (*_BAD_ARCHIVE, OSError, ValueError, http.client.HTTPException) as error:
        raise AsrtkError(f"{url}: cannot be fetched: {error}") from error
    digest = hashlib.sha256()
    for name, content in recordings.items():
        digest.update(name.encode() + content)
    if digest.hexdigest() != SHA256:
        raise AsrtkError(f"{url}: the recordings' checksum is not that of the pinned commit")
    with atomic_folder(folder, frozenset(recordings)) as temporary:
        for name, content in recordings.items():
            (temporary / name).write_bytes(content)
