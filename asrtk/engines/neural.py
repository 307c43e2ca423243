"""What the engines of other toolkits' networks share. PyTorch is imported only when one must run."""

import threading
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from asrtk.adaptation.steps import Chain, terms_in
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.memory import reuse_huge_blocks
from asrtk.base.utterances import Utterances
from asrtk.corpus.waveforms import Waveform, Waveforms
from asrtk.engines.interface import Engine, SpeakerLearner, Words, expect
from asrtk.engines.requests import Aids, Decoding, Export, Learning, Vocabulary, options_given
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.family import Family
from asrtk.neural.process_settings import process_settings
from asrtk.search.align import Segment
from asrtk.store.origin import ModelOrigin
from asrtk.store.speaker_files import SpeakerRecords
from asrtk.toolkits.folders import file_name

if TYPE_CHECKING:
    from asrtk.corpus.datadir import DataDir
    from asrtk.engines.neural_learning import NeuralLayers
    from asrtk.neural.training import Sentence, Trainable

Network = TypeVar("Network", bound="Trainable")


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


class NeuralEngine(Engine, Generic[Network]):
    """It holds one speaker's weights at a time, so one thread calls it, and the cores serve its matrices."""

    takes_prompt = True  # so an export can carry the user's terms

    def __init__(self, family: Family, checkpoint: Checkpoint, vocabulary: Vocabulary, device: str) -> None:
        if vocabulary.lexicon:
            raise UsageError(
                f"{checkpoint.name} spells words itself and takes no `lexicon=`; `words=` adds names"
            )
        self.checkpoint, self.vocabulary, self.device, self.threads = checkpoint, vocabulary, device, 1
        self.name, self.fingerprint = checkpoint.name, checkpoint.fingerprint
        self.origin = ModelOrigin(dict(checkpoint.commits), checkpoint.language)
        self.family, self.kind, self.export_targets = family, family.name, tuple(family.exports)
        self.hop = family.frame_samples(checkpoint)
        self.sentence_frames = self.frames_in(family.sentence_seconds)
        self.rejection_thresholds = {}
        self.given_terms = self.as_terms(vocabulary.entries(), vocabulary.writing)
        self._network: Network | None = None
        self._in_use = threading.RLock()
        reuse_huge_blocks()

    def frames_in(self, seconds: float) -> int:
        return round(seconds * self.checkpoint.sample_rate / self.hop)

    @contextmanager
    def reserved(self) -> Iterator[None]:
        with self._in_use, process_settings.restored_afterwards():
            yield

    @abstractmethod
    def _new_network(self) -> Network: ...

    @abstractmethod
    def sentences(
        self, speech: Waveform, words: Words, chain: Chain, language: str | None = None
    ) -> "list[Sentence]":
        """An utterance in pieces short enough to train on. Raises UtteranceError if it is unusable."""

    @property
    def network(self) -> Network:
        process_settings.prepare_torch(self.threads)
        self._network = self._network or self._new_network()
        return self._network

    def workers(self, jobs: int) -> int:
        self.threads = jobs
        return 1

    def refuse(self, flags: Sequence[str], instead: str) -> None:
        if flags:
            raise UsageError(f"{flags[0]} does not apply to {self.name}, a {self.kind} model; {instead}")

    def refuse_aids(self, aids: Aids) -> None:
        self.refuse(options_given(aids), "leave it out, or start from a group with `asrtk adapt --prior`")

    def utterances(self, source: "DataDir | Path") -> Waveforms:
        if isinstance(source, Path):
            raise AsrtkError(
                f"{source}: {self.name} hears the audio itself, not features; give the recordings or their "
                "data directory"
            )
        return Waveforms(source, self.checkpoint.sample_rate, self.hop)

    def learner(self, utterances: Utterances, request: Learning) -> SpeakerLearner:
        from asrtk.engines.neural_learning import NeuralLearner

        self.refuse_aids(request.aids)
        corpus = expect(utterances, Waveforms)
        decoding = Decoding(request.space, request.search, language=request.language)
        recognise = self.recogniser(corpus, decoding) if request.unsupervised else None
        terms = terms_in(self.given_terms, self.as_terms(request.terms, request.writing))
        return NeuralLearner(self, corpus, request, terms, recognise)

    def layers(self) -> "NeuralLayers":
        from asrtk.engines.neural_learning import NeuralLayers

        return NeuralLayers(self)

    def save_adapted(self, chain: Chain, out: Path, settings: dict[str, Any]) -> None:
        self._write("transformers", chain, out)

    def export(self, request: Export, chains: SpeakerRecords[Chain] | None) -> None:
        if request.toolkit not in self.export_targets:
            raise UsageError(
                f"{self.name} is a {self.kind} model, which {request.toolkit} cannot run; export it for "
                + " or ".join(self.export_targets)
            )
        exporter = self.family.exports[request.toolkit]
        if chains is not None and request.all_speakers:
            for speaker in chains.speakers:
                self._write(
                    request.toolkit, chains[speaker], request.out / (file_name(speaker) + exporter.suffix)
                )
        else:
            chain = [] if chains is None else chains[chains.chosen(request.speaker)]
            self._write(request.toolkit, chain, request.out)

    def _write(self, runtime: str, chain: Chain, out: Path) -> None:
        self.family.exports[runtime].write(self.checkpoint, chain, out)
        if terms := self.terms_for(chain):
            from asrtk.engines.neural_export import export_terms

            export_terms(terms, runtime, out, self.takes_prompt)

    def export_suffix(self, toolkit: str) -> str:
        return self.family.exports[toolkit].suffix

    def describe(self) -> dict[str, Any]:
        config = self.checkpoint.config
        return {
            "emission": self.kind,
            "architecture": config["model_type"],
            "model_fingerprint": self.fingerprint,
            "layers": config.get("encoder_layers") or config.get("num_hidden_layers"),
            "width": config.get("d_model") or config.get("hidden_size"),
            "tokens": config.get("vocab_size"),
            "sample_rate": self.checkpoint.sample_rate,
            **self.origin.added_to({}),
        }
