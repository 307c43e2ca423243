"""Adapting a model to each speaker of a corpus, and checking that it helped."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from asrtk.adaptation.reports import SpeakerReport, details_of, notes_on, speech_used
from asrtk.adaptation.steps import Chain, Terms, chain_digests, inheriting, moving_steps, terms_in
from asrtk.base.batch import counted, log, parallel_map, part_of, progress, progress_span
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.shards import content_digest
from asrtk.engines.interface import Engine, Transcripts
from asrtk.engines.requests import Decoding, Learning
from asrtk.store.journal import remembered
from asrtk.store.previous import PreviousAdaptation
from asrtk.store.speaker_files import AdaptationFile, SpeakerChains, SpeakerRecords, is_personal, prior_in
from asrtk.workflows.decode import recogniser_with_terms
from asrtk.workflows.inputs import adaptation_data
from asrtk.workflows.resuming import checkpointed
from asrtk.workflows.run import Run
from asrtk.workflows.text_weight import held_out_sentences, with_chosen_weight

if TYPE_CHECKING:
    from asrtk.corpus.datadir import DataDir

_GROUP_SHARE = 0.3  # of the progress shown, for the adaptation to all speakers together
_MOST_SPEAKERS_COUNTED = 10  # decoding with a large vocabulary takes twenty times as long as adapting


def _also_held(chain: Chain, start: Chain) -> list[str]:
    terms = terms_in(*chain)
    parts = {
        "prior": start and moving_steps(chain),
        "words": terms and (terms.terms or terms.replacements),
        "text": terms and terms.writing,
    }
    return [name for name, part in parts.items() if part]


def _log_report(report: SpeakerReport, is_alone: bool) -> None:
    """A lone speaker's verdict is the caller's summary."""
    line = f"{report.speaker}: {speech_used([report])}"
    if not is_alone:
        line += f". {report.verdict.headline}"
    elif not report.is_changed:
        line += "; the model stays as it was"
    (log.info if report.is_changed else log.warning)("%s", "\n".join([line, *notes_on(report)]))
    log.debug("%s", details_of(report))


class Adapting:
    """Take the result once, by `save` or `in_memory`. `reports` grows as speakers are done."""

    def __init__(
        self,
        engine: Engine,
        data: "Path | DataDir",
        request: Learning,
        run: Run,
        *,
        transcripts: Path | None = None,
        speaker: str | None = None,
        group: bool = False,
        prior: Path | SpeakerRecords[Chain] | None = None,
        earlier: Path | SpeakerRecords[Chain] | None = None,
        allow_commands: bool = False,
    ) -> None:
        """Each speaker goes on from their adaptation in `earlier`. Its other speakers are carried over."""
        if earlier and (prior or group):
            raise UsageError(
                "an adaptation to go on from has its prior already; leave out `prior=` and `group=`"
            )
        if request.unsupervised and transcripts:
            raise UsageError("`unsupervised=` and `transcripts=` exclude each other")
        prior = AdaptationFile(prior, engine) if isinstance(prior, Path) else prior
        self._prior = prior_in(prior) if prior else []
        self.earlier = AdaptationFile(earlier, engine) if isinstance(earlier, Path) else earlier
        self._workers = engine.workers(run.jobs)
        with progress_span(0, 0):
            self.corpus, self._words = adaptation_data(
                data, engine, transcripts, request.unsupervised, speaker, allow_commands, self._workers
            )
        self._speakers = self.corpus.grouped(range(len(self.corpus)) if self._words is None else self._words)
        if request.options.count_words is None:
            is_few = len(self._speakers) <= _MOST_SPEAKERS_COUNTED
            request = replace(request, options=replace(request.options, count_words=is_few))
        utterances = counted(sum(map(len, self._speakers.values())), "utterance")
        log.info("adapting %s to %s, on %s", engine.name, counted(len(self._speakers), "speaker"), utterances)
        self._request, self._is_group = request, group
        self._engine, self._run, self._learner = engine, run, engine.learner(self.corpus, request)
        self.reports: list[SpeakerReport] = []
        if prior and (start := moving_steps(self._prior)):
            self._learner.start_from(start, is_personal(prior))
        self._earlier_chains = SpeakerChains(
            self.earlier, engine, self._speakers, self.corpus.name, self.corpus.names_speakers
        )
        if self.earlier and (shared := moving_steps(self.earlier.common or [])):
            self._learner.start_from(shared, False)

    def _start(self) -> Chain:
        """Settle what every speaker starts from."""
        if self._is_group:
            self._learner.start_from_group(
                {name: self._transcripts(name) for name in self._speakers}, self._workers
            )
        return self._learner.start

    def _checkpoint(self, path: Path) -> AbstractContextManager[None]:
        if not self._learner.is_slow:
            return nullcontext()
        request, prior = self._request, self._prior
        return checkpointed(
            path,
            self._engine,
            self.corpus,
            self._run,
            (self._words, request, self._is_group),
            [
                (chain_digests(chain), inheriting([], chain))
                for chain in (prior, *map(self._earlier_chains.__getitem__, self._speakers))
            ],
            [content_digest(file) for file in (request.space.lm, request.space.grammar)],
        )

    def _transcripts(self, speaker: str) -> Transcripts:
        return {
            index: None if self._words is None else self._words[index] for index in self._speakers[speaker]
        }

    def _with_text_weighed(self, chain: Chain, report: SpeakerReport) -> Chain:
        terms, request = terms_in(*chain), self._request
        is_checked = request.options.check and request.options.count_words and request.space.takes_text
        if not (terms and terms.writing and self._words and is_checked):
            return chain
        used = (
            index for index in self._speakers[report.speaker] if self.corpus.ids[index] not in report.left_out
        )
        if not (sentences := held_out_sentences({index: self._words[index] for index in used})):
            return chain
        decoding = Decoding(request.space, request.search, language=request.language)
        recognise = recogniser_with_terms(self._engine, self.corpus, decoding)
        language = self._engine.spoken_language(request.language)
        terms, remark = with_chosen_weight(terms, sentences, recognise, moving_steps(self._prior), language)
        report.remark = "; ".join(filter(None, [report.remark, remark]))
        return [terms if isinstance(step, Terms) else step for step in chain]

    def _chains(self) -> Iterator[tuple[str, Chain]]:
        def adapted(speaker: str) -> tuple[SpeakerReport, Chain]:
            report = SpeakerReport(speaker)
            earlier = self._earlier_chains[speaker]
            chain = self._learner.learn(
                report, self._transcripts(speaker), moving_steps(earlier) if earlier else None
            )
            chain = inheriting(chain, earlier or self._prior)
            report.also_holds = _also_held(chain, moving_steps(earlier) or self._learner.start)
            return report, self._with_text_weighed(chain, report)

        def adapted_or_resumed(position: int) -> tuple[SpeakerReport, Chain]:
            # Speakers in parallel end in any order, so only those who are done count as progress.
            span = (position / len(names), (position + 1) / len(names)) if workers == 1 else (0.0, 0.0)
            with progress_span(*span):
                return remembered(names[position], lambda: adapted(names[position]))

        names = part_of(list(self._speakers), self._run.shard)
        workers = min(self._workers, len(names))
        done = parallel_map(adapted_or_resumed, range(len(names)), workers)
        for report, chain in progress(done, len(names), "speakers"):
            _log_report(report, is_alone=len(names) == 1)
            self.reports.append(report)
            yield report.speaker, chain
        if self.earlier and self._run.is_whole:
            yield from ((name, self.earlier[name]) for name in self._earlier_chains.unused(self._speakers))
        self.corpus.finish()
        self._engine.report_words()
        if self._run.is_whole and not any(report.utterances for report in self.reports):
            if not (self._engine.given_terms or self._request.terms or self._request.writing):
                raise AsrtkError(f"{self.corpus.name}: everything was left out, so the model stays as it was")
            log.warning(
                "%s: all the speech was left out, so only your words and text are kept", self.corpus.name
            )

    def save(self, path: Path) -> Path | None:
        """Returns where the adaptation that `path` held is kept, if it would have been lost.

        Each speaker is written when done, so memory does not grow with their number.
        """
        run, fingerprint = self._run, self._engine.fingerprint
        mark = (
            run.mark(fingerprint, self.corpus.identity, self._words, self._engine.given_terms)
            if run.shard
            else None
        )
        previous = PreviousAdaptation(path, fingerprint)
        with self._checkpoint(path):
            start = self._start()
            AdaptationFile.save(
                path,
                previous.kept_after(self._chains()),
                fingerprint,
                self._engine.origin.added_to(run.settings),
                mark,
                self.corpus.names_speakers,
                common=start,
                reports=self.reports,
            )
        return previous.kept_as

    def in_memory(self) -> SpeakerRecords[Chain]:
        group_share = _GROUP_SHARE if self._is_group else 0
        with progress_span(0, group_share):
            start = self._start()
        with progress_span(group_share, 1):
            chains = dict(self._chains())
        return SpeakerRecords(
            f"the adaptation to {self.corpus.name}", chains, self.corpus.names_speakers, common=start
        )
