"""Statistics and adaptation files: one record per speaker, written and read one at a time."""

import math
from collections.abc import Iterable
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from asrtk.acoustic.statistics import Counts, GaussianStats, RowSums, SpeakerStats
from asrtk.adaptation.held_out import HeldOutSentence
from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import (
    CepstralMap,
    Chain,
    FeatureTransform,
    MeanTransform,
    NetworkLayers,
    SearchWeights,
    Terms,
    TreeShifts,
    WeightChanges,
    WeightUpdate,
    chain_digests,
    moving_steps,
)
from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.shards import Mark
from asrtk.language.writing import Writing
from asrtk.store.hdf5 import Reader, Types, writing

Record = TypeVar("Record")
POOLED_SPEAKER = "all"


class Fingerprinted(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def fingerprint(self) -> str: ...


class SpeakerRecords(Generic[Record]):
    """One record per speaker."""

    shard: Mark | None = None

    def __init__(
        self,
        name: object,
        records: dict[str, Any],
        names_speakers: bool = True,
        for_anyone: bool = False,
        common: object = None,
    ) -> None:
        self._common = common
        self.name, self._records, self.speakers = name, records, list(records)
        self.names_speakers = names_speakers  # False if the one name is only that of a file or folder
        self.for_anyone = for_anyone  # the one record pools many speakers

    def __contains__(self, speaker: str) -> bool:
        return speaker in self._records

    def __getitem__(self, speaker: str) -> Record:
        return self._records[speaker]

    @property
    def common(self) -> Any:
        """What many records hold, such as a group's steps."""
        return self._common

    def chosen(self, speaker: str | None) -> str:
        """The one speaker that an export or a whole batch uses."""
        if speaker is None and len(self.speakers) == 1:
            return self.speakers[0]
        if speaker is None:
            raise AsrtkError(
                f"{self.name} holds {len(self.speakers)} speakers ({sample_of(self.speakers)}); "
                "choose one with `speaker=`"
            )
        if speaker not in self:
            raise AsrtkError(f"{self.name} has no speaker {speaker}; it has {sample_of(self.speakers)}")
        return speaker


def _report_fields(report: SpeakerReport) -> dict[str, Any]:
    gain = report.held_out_gain  # JSON has no infinity
    return asdict(report) | {"held_out_gain": gain if gain is not None and math.isfinite(gain) else None}


def _stored_report(stored: dict[str, Any]) -> SpeakerReport:
    known = {field.name: stored[field.name] for field in fields(SpeakerReport) if field.name in stored}
    held_out = [HeldOutSentence(**sentence) for sentence in stored.get("held_out", [])]
    return replace(SpeakerReport(**known), held_out=held_out)


class _SpeakerFile(SpeakerRecords[Record]):
    """Records are groups named by number, since a speaker's name is data."""

    kind: ClassVar[str]
    types: ClassVar[Types]
    deflation: ClassVar[int] = 1

    def __init__(self, path: Path, model: Fingerprinted | None = None) -> None:
        self.path, self.reader = path, Reader(path, self.kind, self.types)
        if model is not None:
            self.reader.require_model(model.fingerprint, model.name)
        with self.reader.guarded():
            index = self.reader.get("index")
            groups = {speaker: f"speaker{number}" for number, speaker in enumerate(index["speakers"])}
            super().__init__(path, groups, index["names_speakers"], index["for_anyone"])
            self.shard = index["shard"]

    def __getitem__(self, speaker: str) -> Record:
        return self.reader.get(self._records[speaker])

    @property
    def common(self) -> Any:
        return self.reader.get("common") if self.reader.has("common") else None

    @property
    def reports(self) -> list[SpeakerReport]:
        """Those of `asrtk adapt`. Other commands and earlier versions store none."""
        with self.reader.guarded():
            return list(map(_stored_report, self.reader.get("reports") if self.reader.has("reports") else []))

    @staticmethod
    def _stored(record: Any, is_part: bool) -> Any:
        return record

    @classmethod
    def save(
        cls,
        path: Path,
        records: Iterable[tuple[str, Record]],
        fingerprint: str,
        settings: dict[str, Any],
        shard: Mark | None = None,
        names_speakers: bool = True,
        for_anyone: bool = False,
        common: object = None,
        reports: Iterable[SpeakerReport] = (),
    ) -> None:
        """The arrays of `common`, which many records may hold, are stored once.

        `reports` is read after the last record, so it may grow while they are made.
        """
        is_part = shard is not None or for_anyone
        with writing(path, cls.kind, cls.types, settings, fingerprint) as out:
            if common:
                out.put("common", common, shared=True, deflation=cls.deflation)
            speakers: list[str] = []
            for speaker, record in records:
                out.put(f"speaker{len(speakers)}", cls._stored(record, is_part), deflation=cls.deflation)
                speakers.append(speaker)
            if stored_reports := list(map(_report_fields, reports)):
                out.put("reports", stored_reports)
            out.put(
                "index",
                {
                    "speakers": speakers,
                    "shard": shard,
                    "names_speakers": names_speakers,
                    "for_anyone": for_anyone,
                },
            )


class StatsFile(_SpeakerFile[SpeakerStats]):
    kind = "statistics"
    types = {
        "speaker": SpeakerStats,
        "gaussians": GaussianStats,
        "counts": Counts,
        "row_sums": RowSums,
    }

    @staticmethod
    def _stored(record: SpeakerStats, is_part: bool) -> SpeakerStats:
        """Shards and pooled sums stay exact, so that merging gives the same and training loses nothing."""
        return record if is_part else replace(record, streams=[stream.rounded() for stream in record.streams])


class AdaptationFile(_SpeakerFile[Chain]):
    kind = "adaptation"
    deflation = 5  # these files are kept, and their few distinct values reward a longer search
    types = {
        "mean_transform": MeanTransform,
        "tree_shifts": TreeShifts,
        "weight_update": WeightUpdate,
        "feature_transform": FeatureTransform,
        "cepstral_map": CepstralMap,
        "network_layers": NetworkLayers,
        "weight_changes": WeightChanges,
        "own_words": Terms,
        "writing": Writing,
        "search_weights": SearchWeights,
        "counts": Counts,
    }


def prior_in(chains: SpeakerRecords[Chain]) -> Chain:
    """What to start from: all of one speaker's adaptation, or else the part that a group shares."""
    is_alone = len(chains.speakers) == 1
    is_of_several = chains.shard is not None and chains.shard["count"] > 1
    if is_alone and not (is_of_several and chains.common):
        whole = chains[chains.speakers[0]]
        if not moving_steps(whole):
            log.warning("%s adapts to no voice, so this starts from the model as it is", chains.name)
        return whole
    if not (prior := moving_steps(chains.common or [])):
        raise AsrtkError(
            f"{chains.name}: holds nothing that its speakers share; make a prior with `asrtk adapt --group` "
            "or `asrtk adapt-ann --pool`"
        )
    return prior


def is_personal(chains: SpeakerRecords[Chain]) -> bool:
    """Whether `prior_in` gives what one speaker taught, beyond any group's part."""
    if len(chains.speakers) != 1 or chains.for_anyone or (chains.shard and chains.shard["count"] > 1):
        return False
    return chain_digests(chains[chains.speakers[0]]) != chain_digests(chains.common or [])


class SpeakerChains:
    """Finds the chain for each speaker of a batch. Without a file, every chain is empty."""

    def __init__(
        self,
        adaptation: Path | SpeakerRecords[Chain] | None,
        model: Fingerprinted,
        speakers: Iterable[str],
        source: object,
        names_speakers: bool = True,
        only: str | None = None,
    ) -> None:
        self._file = file = AdaptationFile(adaptation, model) if isinstance(adaptation, Path) else adaptation
        self._only = None
        if file is None:
            if only is not None:
                raise UsageError(
                    "`speaker=` picks a speaker from an adaptation file, so it needs `adaptation=`"
                )
            return
        wanted = list(dict.fromkeys(speakers))
        lacking = [speaker for speaker in wanted if speaker not in file]
        nameless = file.for_anyone or not names_speakers or (not file.names_speakers and len(wanted) == 1)
        if only is not None or (nameless and lacking):
            self._only = file.chosen(only)
        elif lacking and lacking == wanted:
            raise AsrtkError(
                f"{file.name} matches no speaker of {source}: it has {sample_of(file.speakers)}, "
                f"not {sample_of(wanted)}. `speaker=` NAME applies one speaker's adaptation to everything"
            )
        elif lacking:
            log.warning(
                "%s lacks %d speakers, who stay unadapted: %s", file.name, len(lacking), sample_of(lacking)
            )

    def name_for(self, speaker: str) -> str:
        """That of the file's speaker whose chain this one gets, if it has them."""
        return self._only or speaker

    def unused(self, speakers: Iterable[str]) -> list[str]:
        """The file's speakers whose chain none of these gets."""
        used = set(map(self.name_for, speakers))
        return [speaker for speaker in (self._file.speakers if self._file else ()) if speaker not in used]

    def __getitem__(self, speaker: str) -> Chain:
        speaker = self.name_for(speaker)
        return self._file[speaker] if self._file is not None and speaker in self._file else []
