"""Keeping an adaptation that is about to be replaced.

Two adaptations were checked on different sentences, so their figures cannot tell which is the better. Any
that would be lost is therefore kept.
"""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from asrtk.adaptation.steps import Chain, SearchWeights, Terms, chain_digests
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.guard import remembering_inputs
from asrtk.base.keeping import duplicate
from asrtk.base.shards import run_digest
from asrtk.base.temporary import temporary_beside
from asrtk.store.speaker_files import AdaptationFile

# It follows the suffix, so that a script's `*.h5` does not find the kept files.
_MARK = ".kept-"

Contents = dict[str, str]  # a digest for each speaker who is adapted


def _digest(chain: Chain, fingerprint: str) -> str:
    others = [step.key for step in chain if isinstance(step, Terms)] + [
        f"{step.lm_weight:g} {step.word_penalty:g}" for step in chain if isinstance(step, SearchWeights)
    ]
    return run_digest(fingerprint, chain_digests(chain), others)


def _contents(path: Path) -> Contents:
    """Empty where there is nothing to lose: no file, a damaged one, or a shard."""
    try:
        with remembering_inputs():  # apart from the command's, so that it may still replace the file
            file = AdaptationFile(path)
        if file.shard and file.shard["count"] > 1:
            return {}
        return {name: _digest(chain, file.reader.model) for name in file.speakers if (chain := file[name])}
    except AsrtkError:
        return {}


class PreviousAdaptation:
    """What `path` holds before a new adaptation is saved there."""

    def __init__(self, path: Path, fingerprint: str) -> None:
        self._path, self._fingerprint = path, fingerprint
        self.kept_as: Path | None = None

    def kept_after(self, chains: Iterable[tuple[str, Chain]]) -> Iterator[tuple[str, Chain]]:
        """Pass the new chains on to their writer. After the last, keep the old file if they differ."""
        new: Contents = {}
        for speaker, chain in chains:
            if chain:
                new[speaker] = _digest(chain, self._fingerprint)
            yield speaker, chain
        old = _contents(self._path)
        if old.items() <= new.items():
            return
        self.kept_as = self._keep(old)
        if old.keys() <= new.keys():
            log.info("the previous %s is kept as %s; `asrtk info` describes each", self._path, self.kept_as)
        else:
            log.warning(
                "the new %s leaves unadapted %s whom the previous one served; that is kept as %s",
                self._path,
                "a speaker" if len(old.keys() - new.keys()) == 1 else "speakers",
                self.kept_as,
            )

    def _keep(self, old: Contents) -> Path:
        prefix, folder = self._path.name + _MARK, self._path.parent
        endings = (name.removeprefix(prefix) for name in os.listdir(folder) if name.startswith(prefix))
        numbers = sorted((int(ending) for ending in endings if ending.isdecimal()), reverse=True)
        for number in numbers:
            if _contents(copy := folder / f"{prefix}{number}") == old:
                return copy
        copy = folder / f"{prefix}{max(numbers, default=0) + 1}"
        with temporary_beside(copy) as temporary:
            duplicate(self._path.resolve(), temporary)
            temporary.rename(copy)
        return copy
