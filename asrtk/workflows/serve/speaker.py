"""One speaker of the server: their history, their versions, and the chain that answers for them now."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from asrtk.adaptation.steps import Chain, Terms
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.text import tidy
from asrtk.engines.interface import Engine
from asrtk.language.spelling import fold
from asrtk.workflows.serve.history import History, Keeping
from asrtk.workflows.serve.index import Index
from asrtk.workflows.serve.lesson import chain_in
from asrtk.workflows.serve.names import corrected_names
from asrtk.workflows.serve.versions import STOCK, Versions

_MOST_NAMES = 100  # the latest; by the time that one drops out, its recording has been learnt from
_MOST_CHARACTERS = 30_000  # of a correction


class Speaker:
    def __init__(self, folder: Path, engine: Engine, keeping: Keeping, adaptation: Path | None) -> None:
        self.index, self._engine = Index(folder), engine
        self.name = self.index.folder.name
        self.history, self.versions = History(self.index, keeping), Versions(self.index, adaptation)
        self._stamp: tuple[int, ...] = ()
        self._version = STOCK
        # The engine keeps a speaker ready for as long as it is given these very objects.
        self._steps: Chain = []
        self._load()
        self._read_names()

    def _load(self) -> None:
        with self.index.lock:
            if (stamp := self.versions.stamp()) != self._stamp:
                self._stamp = stamp
                steps = chain_in(self.versions.path if stamp else None, self._engine)
                self._version, self._steps = self.versions.current(), steps

    def _refresh(self) -> None:
        """Another command may have replaced the adaptation."""
        try:
            self._load()
        except (AsrtkError, OSError) as error:
            log.warning("%s; version %d goes on answering", error, self._version)

    @property
    def version(self) -> int:
        self._refresh()
        return self._version

    @property
    def chain(self) -> Chain:
        self._refresh()
        return [*self._steps, self._names] if self._names else self._steps

    @property
    def names(self) -> list[str]:
        return self._names.terms if self._names else []

    def _as_terms(self, entries: Sequence[str]) -> Terms | None:
        """None if the model cannot tell how to say them."""
        with suppress(AsrtkError):
            return self._engine.as_terms(entries)
        return None

    def _read_names(self) -> None:
        """Of two entries for one word, the later wins."""
        with self.index.lock:
            entries: dict[str, str] = {}
            for row in self.history.reviewed():
                for entry in row["names"].splitlines():
                    entries.setdefault(fold(entry.partition(" => ")[0]), entry)
            self._names = self._as_terms(list(entries.values())[:_MOST_NAMES])

    def _is_new(self, word: str) -> bool:
        return bool((terms := self._as_terms([word])) and terms.pronunciations)

    def correct(self, name: str, typed: str) -> None:
        utterance = self.history[name]
        if len(typed) > _MOST_CHARACTERS:
            raise UsageError(f"the text is longer than the limit of {_MOST_CHARACTERS:,} characters")
        text = " ".join("".join(filter(_is_text, tidy(typed))).split())
        if not text:
            raise UsageError("the text is empty; if nothing was said, delete the utterance")
        names = corrected_names(utterance["heard"], text, utterance["language"], self._is_new)
        names = [entry for entry in names if self._as_terms([entry])]
        self.history.correct(name, text, names)
        if names or utterance["names"]:
            self._read_names()

    def delete(self, name: str) -> None:
        had_names = self.history[name]["names"]
        self.history.delete(name)
        if had_names:
            self._read_names()


def _is_text(character: str) -> bool:
    """JSON can carry control characters and halves of surrogate pairs, which no transcript may hold."""
    return character.isspace() or not (character < " " or "\ud800" <= character <= "\udfff")
