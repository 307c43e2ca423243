"""What the engines of other toolkits' networks share. PyTorch is imported only when one must run."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

from asrtk.adaptation.steps import Chain, Terms, terms_in
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.memory import reuse_huge_blocks
from asrtk.corpus.waveforms import Waveform, Waveforms
from asrtk.engines.interface import Engine, Layers, SpeakerLearner, Words
from asrtk.engines.requests import Aids, Decoding, Export, Learning, Vocabulary, options_given
from asrtk.language.word_lists import read_terms
from asrtk.neural.checkpoint import Checkpoint
from asrtk.search.align import Segment
from asrtk.store.speaker_files import SpeakerRecords
from asrtk.toolkits.folders import file_name

if TYPE_CHECKING:
    from asrtk.corpus.datadir import DataDir
    from asrtk.neural.training import Sentence, Trainable


def sentence_spans(words: Sequence[Segment], frames: int, longest: int) -> list[tuple[slice, slice]]:
    """Cut timed words at their widest pauses. Returns each part's words and frames."""
    spans, first, start = [], 0, 0
    while first < len(words):
        start = max(start, words[first].start - longest // 20)
        stop, end = len(words), min(frames, words[-1].stop + longest // 20)
        if end - start > longest:
            fitting = [
                at for at in range(first + 1, len(words)) if words[at - 1].stop - start < 0.95 * longest
            ]
            late = fitting[len(fitting) // 2 :] or [first + 1]
            stop = max(late, key=lambda at: words[at].start - words[at - 1].stop if at < len(words) else 0)
            middle = (words[stop - 1].stop + words[stop].start) // 2 if stop < len(words) else frames
            end = min(middle, words[stop - 1].stop + longest // 20, start + longest)
        spans.append((slice(first, stop), slice(start, end)))
        first, start = stop, end
    return spans


class NeuralEngine(Engine):
    """It holds one speaker's weights at a time, so one thread calls it, and the cores serve its matrices."""

    family: ClassVar[str]
    hop: int

    def __init__(self, checkpoint: Checkpoint, vocabulary: Vocabulary, device: str) -> None:
        if vocabulary.lexicon:
            raise UsageError(
                f"{checkpoint.name} spells words itself and takes no `lexicon=`; `words=` adds names"
            )
        self.checkpoint, self.vocabulary, self.device, self.threads = checkpoint, vocabulary, device, 1
        self.name, self.fingerprint = checkpoint.name, checkpoint.fingerprint
        self.rejection_thresholds = {}
        self.given_terms = Terms(read_terms(vocabulary.words), {}) if vocabulary.words else None
        self._network: Any = None
        reuse_huge_blocks()

    def terms(self, chain: Chain) -> tuple[str, ...]:
        return tuple(own.terms) if (own := terms_in(self.given_terms, *chain)) else ()

    @abstractmethod
    def _new_network(self) -> "Trainable": ...

    @abstractmethod
    def sentences(self, speech: Waveform, words: Words, chain: Chain) -> "list[Sentence]":
        """An utterance in pieces short enough to train on. Raises UtteranceError if it is unusable."""

    @property
    def network(self) -> Any:
        from asrtk.neural.loading import use_threads

        use_threads(self.threads)
        self._network = self._network or self._new_network()
        return self._network

    def workers(self, jobs: int) -> int:
        self.threads = jobs
        return 1

    def refuse(self, flags: Sequence[str], instead: str) -> None:
        if flags:
            raise UsageError(f"{flags[0]} does not apply to {self.name}, a {self.family} model; {instead}")

    def refuse_aids(self, aids: Aids) -> None:
        self.refuse(options_given(aids), "leave it out, or start from a group with `asrtk adapt --prior`")

    def utterances(self, source: "DataDir | Path") -> Waveforms:
        if isinstance(source, Path):
            raise AsrtkError(
                f"{source}: {self.name} hears the audio itself, not features; give the recordings or their "
                "data directory"
            )
        return Waveforms(source, self.checkpoint.sample_rate, self.hop)

    def fits(self, corpus: Waveforms, index: int, words: Words) -> bool:
        from asrtk.neural.checked import may_fit

        return all(may_fit(self.network, own) for own in self.sentences(corpus.speech(index), words, []))

    def learner(self, corpus: Waveforms, request: Learning) -> SpeakerLearner:
        from asrtk.engines.neural_learning import NeuralLearner

        self.refuse_aids(request.aids)
        self.refuse(
            options_given(request.options, "rounds", "check", "screen", "count_words"),
            "it is checked on one split",
        )
        listening = Decoding(request.language, request.search)
        recognise = self.recogniser(corpus, listening) if request.unsupervised else None
        return NeuralLearner(self, corpus, request.options, recognise)

    def layers(self) -> Layers:
        from asrtk.engines.neural_learning import NeuralLayers

        return NeuralLayers(self)

    def hmm(self) -> NoReturn:
        raise AsrtkError(
            f"{self.name} is a {self.family} model, with no Gaussians, phones or cepstra. Adapt it with "
            "`asrtk adapt`, or with `asrtk adapt-ann` and `asrtk interpolate`"
        )

    def save_adapted(self, chain: Chain, out: Path, settings: dict[str, Any]) -> None:
        self._writer("transformers")(chain, out)

    def _writer(self, toolkit: str) -> Callable[[Chain, Path], None]:
        from asrtk.neural import exporting

        if toolkit in exporting.FOLDER_WRITERS:
            return lambda chain, out: exporting.write_folder(toolkit, self.checkpoint, chain, out)
        return lambda chain, out: exporting.write_ggml(self.checkpoint, chain, out)

    def export(self, request: Export, chains: SpeakerRecords[Chain] | None) -> None:
        if request.toolkit not in self.export_targets:
            raise UsageError(
                f"{self.name} is a {self.family} model, which {request.toolkit} cannot run; export it for "
                + " or ".join(self.export_targets)
            )
        write = self._writer(request.toolkit)
        if chains is not None and any(terms_in(*chains[name]) for name in chains.speakers[:1]):
            log.warning(
                "%s has no place for your own words; give them to it when it decodes", request.toolkit
            )
        if chains is not None and request.all_speakers:
            for speaker in chains.speakers:
                name = file_name(speaker) + ".bin" * (request.toolkit == "whisper.cpp")
                write(chains[speaker], request.out / name)
        else:
            write([] if chains is None else chains[chains.chosen(request.speaker)], request.out)

    def describe(self) -> dict[str, Any]:
        config = self.checkpoint.config
        return {
            "emission": self.family,
            "architecture": config["model_type"],
            "model_fingerprint": self.fingerprint,
            "layers": config.get("encoder_layers") or config.get("num_hidden_layers"),
            "width": config.get("d_model") or config.get("hidden_size"),
            "tokens": config.get("vocab_size"),
            "sample_rate": self.checkpoint.sample_rate,
        }
