"""Sphinx's .mfc files: the number of values, then the values."""

import functools
from pathlib import Path

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.frontend.settings import Cepstra, FrontEnd
from asrtk.store.features import StoredCorpus
from asrtk.toolkits.binary import read_bytes
from asrtk.toolkits.companions import Companions
from asrtk.toolkits.foreign_features import (
    ForeignFeatures,
    feature_files,
    outgoing_frames,
    write_feature_files,
)
from asrtk.toolkits.sphinx.parameters import read_parameters

_DEFAULT_CEPSTRA = 13


def read_mfc(path: Path, width: int = _DEFAULT_CEPSTRA) -> np.ndarray:
    """Only the file's size tells the byte order."""
    data = read_bytes(path)
    count, odd = divmod(len(data) - 4, 4)
    orders = [order for order in "><" if count >= 0 and data[:4] == np.array(count, order + "u4").tobytes()]
    if odd or not orders:
        raise AsrtkError(f"{path}: its size does not fit its header, so it is cut off or not Sphinx features")
    if count % width:
        raise AsrtkError(
            f"{path}: {count} values are not frames of {width}; name its feat.params with `front_end=`"
        )
    return np.frombuffer(data, orders[0] + "f4", offset=4).astype(np.float32).reshape(-1, width)


def find_features(source: Path, companions: Companions) -> ForeignFeatures:
    files, speakers = feature_files(source, (".mfc", ".mfcc"))
    if companions.front_end is None:
        cepstra = Cepstra.with_unknown_settings("sphinx", _DEFAULT_CEPSTRA)
    else:
        cepstra = read_parameters(companions.front_end).front_end.cepstra
    readers = {name: functools.partial(read_mfc, path, cepstra.coefficients) for name, path in files.items()}
    return ForeignFeatures(source, FrontEnd(cepstra), dict(readers), speakers)


def export_features(corpus: StoredCorpus, folder: Path) -> None:
    files = (
        (index, frames.size.to_bytes(4, "big") + frames.astype(">f4").tobytes())
        for index, frames in outgoing_frames(corpus, None)
    )
    write_feature_files(folder, corpus, files)
