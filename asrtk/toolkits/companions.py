"""What an import needs beside the acoustic model: found near it, or supplied by the user."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from asrtk.acoustic.model import Lazy, Model
from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.language.lexicon import Lexicon

_SILENCES = ("sil", "silence", "<sil>", "!sil")


def find_one(folders: Sequence[Path], patterns: Sequence[str], flag: str, without: str = "") -> Path | None:
    """Search the folders in order. Of one name's several forms, the earliest pattern wins."""
    for folder in folders:
        paths_by_stem: dict[str, Path] = {}
        for pattern in patterns:
            for path in sorted(folder.glob(pattern)):
                if path.is_file() and path.name[0] != "." and not (without and without in path.name):
                    paths_by_stem.setdefault(path.name.removesuffix(pattern.lstrip("*")), path)
        if len(paths_by_stem) > 1:
            names = sample_of(path.name for path in paths_by_stem.values())
            raise AsrtkError(f"{folder}: holds {names}; choose one with {flag}")
        if paths_by_stem:
            return next(iter(paths_by_stem.values()))
    return None


@dataclass(frozen=True)
class Companions:
    """The files and settings that the user named."""

    lexicon: Path | None = None
    lm: Path | None = None
    front_end: Path | None = None
    hmm_list: Path | None = None
    utt2spk: Path | None = None
    sample_rate: int | None = None
    normalisation: str | None = None
    deltas: int | None = None
    splice: tuple[int, int] | None = None
    silence: str | None = None
    allow_commands: bool = False

    def silence_among(self, phones: Sequence[str], source: Path, stated: str | None = None) -> int:
        named = self.silence or stated
        matches = [phone for phone in phones if phone == named or (not named and phone.lower() in _SILENCES)]
        if len(matches) != 1:
            cause = f"has no phone {named}" if named else "does not say which phone is silence"
            raise AsrtkError(f"{source}: {cause}; name it with `silence=`. It has {sample_of(phones, 20)}")
        return phones.index(matches[0])

    def added_to(self, model: Model, folders: Sequence[Path], lexicon_patterns: Sequence[str]) -> Model:
        """Words of a dictionary that was merely found are left out if the model cannot say them."""
        from asrtk.language.arpa import read_ngrams
        from asrtk.language.compiling import ngram_automaton
        from asrtk.language.lexicon_file import read_lexicon

        phones = model.units.lexicon_phones
        if self.lexicon is not None:
            lexicon = read_lexicon(self.lexicon).fitted_to(phones)
        elif nearby_lexicon := find_one(folders, lexicon_patterns, "`lexicon=`", without="noise"):
            log.info("dictionary: %s", nearby_lexicon)
            lexicon = _sayable(read_lexicon(nearby_lexicon), phones)
        else:
            log.warning("%s: found no dictionary; give one with `lexicon=`, now or later", folders[0])
            lexicon = Lexicon()
        entries = model.lexicon.value.with_entries(lexicon.entries).entries
        model = replace(model, lexicon=Lazy.of(Lexicon(entries, f"the lexicon of {model.name}")))
        patterns = ("*.lm.bin", "*.lm", "*.lm.gz", "*.arpa", "*.arpa.gz")
        if lm := self.lm or find_one(folders, patterns, "`lm=`", without="phone"):
            log.info("language model: %s", lm)
            return replace(model, language_model=Lazy.of(ngram_automaton(read_ngrams(lm))))
        return model


def _sayable(lexicon: Lexicon, phones: list[str]) -> Lexicon:
    try:
        return lexicon.fitted_to(phones)
    except AsrtkError:
        model_phones = set(phones)
    kept = {
        word: usable
        for word, variants in lexicon.entries.items()
        if (usable := {variant: p for variant, p in variants.items() if model_phones.issuperset(variant)})
    }
    log.warning(
        "%s: leaving out %d words, and any other pronunciation with phones that the model lacks: %s",
        lexicon.source,
        len(lexicon.entries) - len(kept),
        sample_of(sorted(lexicon.phones() - model_phones), 20),
    )
    return Lexicon(kept, lexicon.source)
