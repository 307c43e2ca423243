"""A model that is loaded once, and then transcribes, adapts and exports."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, overload

from asrtk.adaptation.reports import AutoOptions
from asrtk.adaptation.steps import Chain
from asrtk.api import arguments
from asrtk.api.adaptation import TRIAL_SETTING, Adaptation
from asrtk.api.arguments import StrPath, as_path, optional_number, optional_path, optional_text
from asrtk.base.batch import granted_cores, is_watched, log, parallel_map, progress_span, watching_progress
from asrtk.base.errors import AsrtkError, UsageError, UtteranceError
from asrtk.corpus.audio.given import Audio
from asrtk.corpus.audio.samples import begin_batch
from asrtk.corpus.datadir import DataDir
from asrtk.corpus.in_memory import data_in_memory
from asrtk.engines.opening import open_engine
from asrtk.engines.requests import Decoding, Export, Learning, Vocabulary
from asrtk.engines.searching import SearchSpace
from asrtk.search.decoder import LARGEST_BEAM_SIZE, SearchOptions
from asrtk.store.origin import ModelOrigin
from asrtk.store.speaker_files import AdaptationFile, SpeakerChains, SpeakerRecords
from asrtk.workflows.adapt import Adapting
from asrtk.workflows.batch import Batch
from asrtk.workflows.decode import decode_to_text
from asrtk.workflows.run import Run
from asrtk.workflows.transcribe import Transcription, transcribe
from asrtk.workflows.trial import Trial

TermList = Iterable[str] | StrPath
Text = StrPath | Iterable[StrPath]
Pairs = Iterable[tuple[Audio, str]]
_TRIAL_SHARE = 0.2  # of the progress shown, for the test
_MOST_ROUNDS = 50


class Recogniser:
    """A speech recogniser of any kind, loaded once. Bad input and wrong arguments raise `AsrtkError`.

    Threads may share one, each with its own adaptation, language and terms. With Whisper and wav2vec2 their
    calls take turns, so a second `Recogniser` is needed to transcribe while this one adapts.

    Args:
        model: "en-us", a model file, a transformers folder, or a hub name such as "openai/whisper-base".
        lexicon: A file of pronunciations that add to an HMM model's.
        lm: An n-gram language model's file.
        grammar: A JSGF grammar's file, for any model but Whisper.
        isolated: Each recording is one word of an HMM model's lexicon.
        jobs: Threads for one call. By default the cores granted, and at most OMP_NUM_THREADS.
        words: Names and terms to listen for in every call: a list, or a file with one a line. An entry
            "heard => meant" is a fixed replacement.
        text: The user's own writing, whose words and phrases every call then expects: a string, a list of
            lines, or the paths of files or folders.
        language: The code of the language spoken, such as "en", unless a call gives another.
        beam_size: Hypotheses that Whisper's search keeps; 5 by default. With 1 it is greedy and fastest.
        device: Where Whisper and wav2vec2 run, such as "cuda".
        encoding: Of the text files that it reads, if they are not UTF-8, such as "cp1251".

    Example:
        >>> recogniser = asrtk.Recogniser("openai/whisper-base")
        >>> me = recogniser.adapt("my-recordings/")
        >>> recogniser.transcribe("new.wav", adaptation=me).text
    """

    def __init__(
        self,
        model: StrPath,
        *,
        lexicon: StrPath | None = None,
        lm: StrPath | None = None,
        grammar: StrPath | None = None,
        isolated: bool = False,
        jobs: int | None = None,
        words: TermList | None = None,
        text: Text | None = None,
        language: str | None = None,
        beam_size: int | None = None,
        device: str = "cpu",
        encoding: str | None = None,
    ) -> None:
        self._space = SearchSpace(optional_path(lm, "lm"), optional_path(grammar, "grammar"), isolated)
        self._search = SearchOptions(beam_size=optional_number(beam_size, "beam_size", 1, LARGEST_BEAM_SIZE))
        self._run, self._encoding = Run(optional_number(jobs, "jobs", 0) or granted_cores()), encoding
        with arguments.reading(encoding):
            writing = arguments.as_writing(text)
        vocabulary = Vocabulary(
            optional_path(lexicon, "lexicon"),
            language=arguments.as_language(language),
            words=arguments.terms_or_file(words),
            writing=writing,
        )
        device = optional_text(device, "device", 'a name such as "cuda"') or "cpu"
        with arguments.reading(encoding):
            self._engine = open_engine(as_path(model, "model"), vocabulary, device)
        self._workers = self._engine.workers(self._run.jobs)

    def __repr__(self) -> str:
        return f"<asrtk.Recogniser of {self._engine.name}>"

    @contextmanager
    def _job(
        self, raw_rate: int | None = None, raw_format: str | None = None, encoding: str | None = None
    ) -> Iterator[None]:
        if is_watched():  # it would change the weights that are being trained
            raise UsageError("a recogniser cannot be called from the function given as `progress=`")
        with arguments.reading(encoding or self._encoding, raw_rate, raw_format), self._engine.reserved():
            begin_batch()
            yield

    def _chains_of(
        self, adaptation: Adaptation | StrPath | None, name: str = "adaptation"
    ) -> SpeakerRecords[Chain] | None:
        if adaptation is None:
            return None
        if not isinstance(adaptation, Adaptation):
            if not arguments.is_path(adaptation):
                arguments.refuse(name, "an Adaptation, or the path of one", adaptation)
            adaptation = self.load_adaptation(adaptation)
        if adaptation._fingerprint != self._engine.fingerprint:
            raise AsrtkError(
                f"{adaptation._chains.name} belongs to another model, not to {self._engine.name}"
                + ModelOrigin.in_settings(adaptation._settings).advice()
            )
        return adaptation._chains

    def _decoding(self, language: str | None, words: TermList | None, text: Text | None) -> Decoding:
        self._engine.spoken_language(arguments.as_language(language))
        return Decoding(
            self._space,
            self._search,
            language=language,
            terms=arguments.as_terms(words),
            writing=arguments.as_writing(text),
        )

    @overload
    def transcribe(  # type: ignore[overload-overlap]
        self,
        audio: list[Any] | Iterator[Audio],
        adaptation: Adaptation | StrPath | None = None,
        **options: Any,
    ) -> list[Transcription]: ...

    @overload
    def transcribe(
        self,
        audio: Audio,
        adaptation: Adaptation | StrPath | None = None,
        *,
        rate: int | None = None,
        language: str | None = None,
        words: TermList | None = None,
        text: Text | None = None,
        speaker: str | None = None,
        raw_rate: int | None = None,
        raw_format: str | None = None,
    ) -> Transcription: ...

    def transcribe(  # type: ignore[misc]
        self,
        audio: Audio | list[Any] | Iterator[Audio],
        adaptation: Adaptation | StrPath | None = None,
        *,
        rate: int | None = None,
        language: str | None = None,
        words: TermList | None = None,
        text: Text | None = None,
        speaker: str | None = None,
        raw_rate: int | None = None,
        raw_format: str | None = None,
    ) -> Transcription | list[Transcription]:
        """Recognise one recording, or each of a list.

        Args:
            audio: An array of samples, the bytes of an audio file, a binary file object or a path; or a list
                of any of these. An array holds floats from -1 to 1 or integers, in one or more channels.
            adaptation: From `adapt` or `load_adaptation`, or the path of a saved one.
            rate: Samples a second, for an array or for bytes that are bare 16-bit samples.
            language: The code of the language spoken, such as "en". Whisper otherwise detects it.
            words: Names and terms to listen for, besides the recogniser's and the adaptation's.
            text: The user's own writing, likewise: a string, a list of lines, or paths.
            speaker: Whose adaptation to use, if it holds several.
            raw_rate: Samples a second of audio files without a header, such as .raw and .pcm.
            raw_format: Their sample format, such as "mulaw", if it is not "s16le".

        Returns:
            A `Transcription`, or a list of them in the order given. An unusable recording in a list has
            its `error` set, and the others are still heard.

        Example:
            >>> heard = recogniser.transcribe(samples, rate=16000, language="en", words=["Özdemir"])
            >>> [(word.text, word.start, word.end, word.probability) for word in heard.words]
        """
        several = arguments.several_recordings(audio)
        # Streams are read before the model is reserved, so that a slow one holds up no other thread.
        if several is None:
            recordings = [_one_recording(audio, rate, "the audio")]
        else:
            recordings = [
                _one_recording(item, rate, f"recording {number}") for number, item in enumerate(several, 1)
            ]
        with self._job(raw_rate, raw_format):
            request = self._decoding(language, words, text)
            chain = self._chain_of(adaptation, speaker)
            if several is None:
                return transcribe(self._engine, recordings[0], request, chain)
            return self._transcribe_each(recordings, request, chain)

    def _chain_of(self, adaptation: Adaptation | StrPath | None, speaker: str | None) -> Chain:
        chains, speaker = self._chains_of(adaptation), optional_text(speaker, "speaker", "a name")
        chosen = SpeakerChains(chains, self._engine, [""], "the audio", False, speaker)
        return adaptation._chain_of(chosen.name_for("")) if isinstance(adaptation, Adaptation) else chosen[""]

    def _transcribe_each(
        self, recordings: list[DataDir], request: Decoding, chain: Chain
    ) -> list[Transcription]:
        def attempt(recording: DataDir) -> Transcription:
            try:
                return transcribe(self._engine, recording, request, chain)
            except UtteranceError as error:
                log.warning("skipping %s: %s", recording.path, error)
                return Transcription(error=str(error))

        results = list(parallel_map(attempt, recordings, min(self._workers, len(recordings))))
        if results and all(result.error for result in results):
            raise AsrtkError(f"none of the recordings is usable; the first has {results[0].error}")
        return results

    def adapt(
        self,
        data: Pairs | Iterable[Audio] | StrPath,
        *,
        rate: int | None = None,
        test: Pairs | StrPath | None = None,
        language: str | None = None,
        words: TermList | None = None,
        text: Text | None = None,
        progress: Callable[[float], object] | None = None,
        cancel: threading.Event | None = None,
        transcripts: StrPath | None = None,
        unsupervised: bool = False,
        speaker: str | None = None,
        group: bool = False,
        prior: Adaptation | StrPath | None = None,
        earlier: Adaptation | StrPath | None = None,
        minutes: float | None = None,
        screen: bool = True,
        check: bool = True,
        rounds: int | None = None,
        raw_rate: int | None = None,
        raw_format: str | None = None,
        encoding: str | None = None,
        allow_commands: bool = False,
    ) -> Adaptation:
        """Learn each speaker's voice, and check that this helps. The recogniser itself does not change.

        Args:
            data: One speaker's (audio, transcript) pairs, with the audio in any form that `transcribe`
                takes. Or the path of what `asrtk adapt` reads, such as a folder with a .txt file beside
                each recording.
            rate: Samples a second of the arrays in `data` and `test`.
            test: Other transcribed speech, in the same forms. Its word errors before and after are the
                result's `test`.
            language: The code of the language spoken, such as "en".
            words: Names and terms to keep in the adaptation.
            text: The user's own writing, to keep in it too. The speech chooses its weight.
            progress: Called with the share done, rising from 0 to 1. What it raises ends the call.
            cancel: Setting this event, from any thread, ends the call with `Cancelled`.
            transcripts: One file with all transcripts, if the path `data` does not hold them.
            unsupervised: Learn from what the model itself hears. `data` may then be a list of recordings.
            speaker: All the speech is this one speaker's.
            group: First adapt to all speakers together, as the start for each.
            prior: An adaptation to start from, such as a group's. It is kept as it is, beneath the new one.
            earlier: This speaker's adaptation, to go on from and to compare with. The result replaces it.
            minutes: End the training of wav2vec2 or Whisper in about this time.
            screen: Set aside transcripts that do not match their audio.
            check: Keep only what helps on speech that was held out of training.
            rounds: Passes over the speech. By default they suit its amount.
            raw_rate: Samples a second of audio files without a header.
            raw_format: Their sample format, if it is not "s16le".
            encoding: Of transcript files that are not UTF-8, such as "cp1251".
            allow_commands: Run the shell commands in a Kaldi wav.scp.

        Example:
            >>> me = recogniser.adapt([(samples, "What was said."), ...], rate=16000, progress=print)
            >>> print(me.reports[0])
        """
        watcher, speaker = arguments.Watcher(progress, cancel), optional_text(speaker, "speaker", "a name")
        options = AutoOptions(
            optional_number(rounds, "rounds", 1, _MOST_ROUNDS),
            check=check,
            screen=screen,
            minutes=arguments.optional_minutes(minutes),
        )
        if transcripts is not None and not arguments.is_path(data):
            raise UsageError(
                "`transcripts=` goes with a path; in a list, pair each recording with its transcript"
            )
        speech = arguments.speech_to_learn(data, "data", rate, speaker, not unsupervised)
        test_speech = None if test is None else arguments.speech_to_learn(test, "test", rate, speaker, True)
        source = speech.name if isinstance(speech, Path) else "recordings in memory"
        settings: dict[str, Any] = {
            "command": "adapt",
            "data": source,
            "unsupervised": unsupervised,
            "group": group,
        }
        with watcher, self._job(raw_rate, raw_format, encoding), watching_progress(watcher):
            watcher(0.0)
            decoding = self._decoding(language, words, text)
            with progress_span(0, 0):
                job = Adapting(
                    self._engine,
                    speech,
                    Learning(
                        unsupervised,
                        options,
                        space=self._space,
                        language=language,
                        terms=decoding.terms,
                        writing=decoding.writing,
                    ),
                    self._run,
                    transcripts=None if unsupervised else optional_path(transcripts, "transcripts"),
                    speaker=speaker,
                    group=group,
                    prior=self._chains_of(prior, "prior"),
                    earlier=self._chains_of(earlier, "earlier"),
                    allow_commands=allow_commands,
                )
                trial = test_speech and Trial(
                    self._engine, test_speech, decoding, self._run, speaker, allow_commands
                )
            with progress_span(0, 1 - _TRIAL_SHARE if trial else 1):
                chains = job.in_memory()
            if trial:
                with progress_span(1 - _TRIAL_SHARE, 1):
                    settings[TRIAL_SETTING] = asdict(trial.result(chains, job.earlier))
        return Adaptation(
            chains, self._engine.fingerprint, self._engine.origin.added_to(settings), job.reports
        )

    def load_adaptation(self, path: StrPath) -> Adaptation:
        """Open an adaptation of this model, with its reports.

        Args:
            path: A file from `Adaptation.save` or from a command such as `asrtk adapt`.

        Example:
            >>> me = recogniser.load_adaptation("me.h5")
        """
        file = AdaptationFile(as_path(path, "path"), self._engine)
        return Adaptation(file, self._engine.fingerprint, file.reader.settings, file.reports)

    def decode(
        self,
        audio: StrPath,
        adaptation: Adaptation | StrPath | None = None,
        *,
        speaker: str | None = None,
        language: str | None = None,
        words: TermList | None = None,
        text: Text | None = None,
        raw_rate: int | None = None,
        raw_format: str | None = None,
        allow_commands: bool = False,
    ) -> dict[str, str]:
        """Recognise a corpus on disk, each speaker with their own part of the adaptation.

        Args:
            audio: The path of a folder, a Kaldi data directory, a listing, features or one recording.
            adaptation: As for `transcribe`, and so are `language`, `words`, `text`, `raw_rate` and
                `raw_format`.
            speaker: Use this speaker's adaptation for everything.
            allow_commands: Run the shell commands in a Kaldi wav.scp.

        Returns:
            The text of each utterance, by its id. Unusable ones are logged and left out.

        Example:
            >>> recogniser.decode("interviews/", me)
            {'monday': 'good morning', 'tuesday': 'hello again'}
        """
        if not arguments.is_path(audio):
            raise UsageError(
                "`decode` reads a path; give arrays, bytes, file objects and lists to `transcribe`"
            )
        with self._job(raw_rate, raw_format):
            batch = Batch.open(
                self._engine,
                [as_path(audio, "audio")],
                self._run,
                adaptation=self._chains_of(adaptation),
                speaker=speaker,
                allow_commands=allow_commands,
            )
            return decode_to_text(batch, self._decoding(language, words, text))

    def export(
        self,
        toolkit: str,
        out: StrPath,
        adaptation: Adaptation | StrPath | None = None,
        *,
        speaker: str | None = None,
    ) -> None:
        """Write the model, adapted or not, for another program to run.

        Args:
            toolkit: "faster-whisper", "whisper.cpp", "transformers" or "peft" for Whisper; "transformers" for
                wav2vec2; "sphinx", "kaldi" or "htk" for an HMM model.
            out: The folder to write, or the file for whisper.cpp.
            adaptation: To build into the model.
            speaker: Whose, if it holds several.

        Example:
            >>> recogniser.export("whisper.cpp", "me.bin", me)
        """
        with self._job():
            self._engine.export(Export(toolkit, as_path(out, "out"), speaker), self._chains_of(adaptation))

    def export_sphinx(
        self, folder: StrPath, adaptation: Adaptation | StrPath | None = None, *, speaker: str | None = None
    ) -> None:
        """Write a model folder that PocketSphinx loads. The arguments are those of `export`.

        Example:
            >>> recogniser.export_sphinx("my-model/", me)
        """
        self.export("sphinx", folder, adaptation, speaker=speaker)


def _one_recording(audio: Any, rate: int | None, name: str) -> DataDir:
    # A wrong path is raised now, and not after the rest of a list.
    if arguments.is_path(audio) and as_path(audio, "audio").is_dir():
        raise UsageError(f"{audio}: is a folder; give a list of its recordings, or use `decode`")
    if arguments.is_path(audio) and not Path(audio).exists():
        raise AsrtkError(f"{audio}: no such file")
    return data_in_memory([audio], rate=rate, name=name)
