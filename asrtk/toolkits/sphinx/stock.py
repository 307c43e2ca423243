"""`en-us`: the English model of the pocketsphinx package, converted once and cached."""

import hashlib
import zlib
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from asrtk.acoustic.model import Lazy, Model
from asrtk.base.batch import log
from asrtk.base.cache import cache_path
from asrtk.base.errors import AsrtkError
from asrtk.store.hdf5 import FORMAT_VERSION
from asrtk.store.model_file import read_model, save_model

NAME = "en-us"
CONVERSION = 3  # raise it when an import would give another result, so that caches are made again
# One in twenty of the learners' training utterances and words score above these. Any speech beats a
# background of three independent streams by more with every frame, so a threshold on the sum cannot serve.
_THRESHOLDS = {
    "prior utterance a frame": -2.0,
    "prior word a frame": -1.1,
    "flat utterance a frame": -2.7,
    "flat word a frame": -1.1,
    "best utterance a frame": 5.2,
    "best word a frame": 6.5,
}


def stock_folder() -> Path:
    """Holds the acoustic model's folder, the dictionary and the language model."""
    spec = find_spec("pocketsphinx")
    for package in (spec.submodule_search_locations or []) if spec else []:
        if (folder := Path(package, "model", NAME)).is_dir():
            return folder
    raise AsrtkError(
        f"{NAME} is the English model of the pocketsphinx package, which is not installed. Add the `sphinx` "
        'extra: run pip install ".[sphinx]" in a clone of asrtk'
    )


def _cache_path(folder: Path) -> Path | None:
    """Named by every byte of the source files, and by what the conversion adds."""
    key = hashlib.sha256(f"{FORMAT_VERSION} {CONVERSION} {_THRESHOLDS}".encode())
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        size, checksum = path.stat().st_size, 0
        with path.open("rb") as stream:
            while block := stream.read(1 << 20):
                checksum = zlib.crc32(block, checksum)
        key.update(f"{path.relative_to(folder).as_posix()} {size} {checksum}\n".encode())
    return cache_path(f"{NAME}-{key.hexdigest()[:16]}.h5")


def _convert(folder: Path, cache: Path | None) -> Model:
    """Processes that race each write a whole file of their own, and the last rename wins."""
    from asrtk.toolkits.sphinx.importing import import_sphinx

    log.info("converting %s from %s", NAME, folder)
    model = import_sphinx(folder)
    lexicon = replace(model.lexicon.value, source=f"the lexicon of {NAME}")
    model = replace(model, lexicon=Lazy.of(lexicon), name=NAME, rejection_thresholds=_THRESHOLDS)
    try:
        if cache is not None:
            with suppress(OSError):
                cache.unlink()  # damaged, or it would have served
            save_model(cache, model, {"command": "import", "source": NAME})
    except AsrtkError as error:
        log.warning("%s. Every run will convert %s again; set ASRTK_CACHE to a writable folder", error, NAME)
    return model


def stock_model() -> Model:
    folder = stock_folder()
    cache = _cache_path(folder)
    fresh = Lazy(lambda: _convert(folder, cache))
    try:
        cached = fresh.value if cache is None else read_model(cache, NAME)
    except (AsrtkError, OSError):
        cached = fresh.value

    def with_fallback(name: str) -> Lazy:
        """The large parts are read late, so damage to them shows late."""

        def read() -> object:
            try:
                return getattr(cached, name).value
            except AsrtkError:
                return getattr(fresh.value, name).value

        return Lazy(read)

    model = replace(
        cached,
        lexicon=with_fallback("lexicon"),
        language_model=cached.language_model and with_fallback("language_model"),
        origin=with_fallback("origin"),
    )
    vars(model)["fingerprint"] = cached.fingerprint
    return model
