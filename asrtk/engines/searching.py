"""Opening what recognition needs beside the audio: a model with its words, transcripts, a language model."""

from dataclasses import dataclass, replace
from pathlib import Path

from asrtk.acoustic.model import Lazy, Model
from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.corpus.extraction import AudioCorpus
from asrtk.engines.opening import open_model
from asrtk.frontend.corpus import Corpus
from asrtk.language.compiling import isolated_words, ngram_automaton, word_loop
from asrtk.language.pronounce import Pronouncer
from asrtk.search.decoder import Decoder, SearchOptions
from asrtk.store.features import open_corpus
from asrtk.store.hdf5 import is_hdf5


def model_with_lexicon(path: Path, lexicon: Path | None = None) -> Model:
    model = open_model(path)
    if lexicon is None:
        return model
    from asrtk.language.lexicon_file import read_lexicon

    added = read_lexicon(lexicon).fitted_to(model.units.lexicon_phones)
    extended = replace(model, lexicon=Lazy.of(model.lexicon.value.overridden_by(added)))
    vars(extended)["fingerprint"] = model.fingerprint
    return extended


def transcripts_for(corpus: Corpus, path: Path) -> dict[int, list[str]]:
    """By the corpus's numbers. An utterance without a transcript is skipped."""
    from asrtk.corpus.transcripts import read_transcripts

    path = path / "text" if path.is_dir() else path
    given = read_transcripts(path)
    found = {index: given[name] for index, name in enumerate(corpus.ids) if name in given}
    if not found:
        theirs = f"one has {sample_of(given, 3)}" if given else "the first is empty"
        raise AsrtkError(
            f"{path} and {corpus.name} share no utterance id: {theirs}; "
            f"the other has {sample_of(corpus.ids, 3)}"
        )
    corpus.skips.add_all(
        [name for name in corpus.ids if name not in given], "no transcript", f"not in {path}"
    )
    known = {*corpus.ids, *corpus.skips.reasons}
    corpus.skips.add_all([name for name in given if name not in known], "no audio", f"not in {corpus.name}")
    return found


@dataclass(frozen=True)
class Language:
    """What may be said. With nothing chosen: the model's language model, or else a loop over its words."""

    lm: Path | None = None
    grammar: Path | None = None
    isolated: bool = False
    word_loop: bool = False
    phone_loop: bool = False

    def __post_init__(self) -> None:
        if len(self.chosen) > 1:
            raise UsageError(f"{' and '.join(self.chosen)} exclude each other")

    @property
    def chosen(self) -> list[str]:
        return ["--" + name.replace("_", "-") for name, value in vars(self).items() if value]

    def decoder(self, model: Model, pronouncer: Pronouncer, options: SearchOptions) -> Decoder:
        if self.phone_loop:
            pronouncer = Pronouncer.of_phones(model.units)
            weight = model.search.lm_weight / 3 if options.lm_weight is None else options.lm_weight
            options = replace(options, lm_weight=weight)
        if self.lm is not None:
            from asrtk.language.arpa import read_ngrams

            automaton, name = ngram_automaton(read_ngrams(self.lm)), str(self.lm)
        elif self.grammar is not None:
            from asrtk.language.jsgf import read_grammar

            automaton, name = read_grammar(self.grammar), str(self.grammar)
        elif model.language_model is not None and not self.chosen:
            automaton, name = model.language_model.value, f"the language model of {model.name}"
        else:
            words = [
                word for word in pronouncer.spoken_words if not (word.startswith("<") and word.endswith(">"))
            ]
            if not words:
                raise AsrtkError(f"{model.name} has no words; give them with --lexicon")
            automaton = isolated_words(words) if self.isolated else word_loop(words)
            units = "phones" if self.phone_loop else "words"
            name = f"{'one of' if self.isolated else 'a loop over'} {len(words)} {units}"
        decoder = Decoder(pronouncer, automaton, model.search, options, name)
        used = decoder.settings
        log.info(
            "searching %s: weight %g, word penalty %g, beam %g",
            name,
            used.lm_weight,
            used.word_penalty,
            used.beam,
        )
        return decoder


def adaptation_data(
    path: Path,
    model: Model,
    transcripts: Path | None,
    unsupervised: bool,
    speaker: str | None,
    allow_commands: bool = False,
) -> tuple[Corpus, dict[int, list[str]] | None]:
    """Open the DATA of `asrtk adapt`, with its transcripts unless it is `unsupervised`."""
    from asrtk.corpus.datadir import read_data

    if is_hdf5(path):
        if speaker is not None:
            raise UsageError(f"--speaker cannot rename the speakers of the features file {path}")
        corpus = open_corpus(path, model)
        words = transcripts_for(corpus, transcripts) if transcripts else None
    else:
        data = read_data(
            path,
            allow_commands=allow_commands,
            transcripts=transcripts,
            speaker=speaker,
            with_text=not unsupervised,
        )
        corpus = AudioCorpus(data, model.front_end)
        words = (
            data.transcripts
            and {index: data.transcripts[name] for index, name in enumerate(corpus.ids)}
            or None
        )
    if words is None and not unsupervised:
        raise AsrtkError(
            f"{path}: found no transcripts. Put a .txt file beside each recording, name one file with "
            "--transcripts, or adapt without them with --unsupervised"
        )
    return corpus, words
