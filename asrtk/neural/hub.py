"""Models on the Hugging Face hub, and in its cache. The network is asked only for what the cache lacks."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.neural import model_files

_NAME = re.compile(r"(?:https?:/+(?:huggingface|hf)\.co/)?([A-Za-z0-9][\w.-]*/[\w.-]+)(?:(?:@|/tree/)(.+))?")
_OPENAI_NAME = re.compile(
    r"(?:whisper-)?((?:tiny|base|small|medium)(?:\.en)?|large(?:-v[123]|-v3-turbo)?|turbo)(?:@(.+))?"
)
_OPENAI_ALIASES = {"large": "large-v3", "large-v1": "large", "turbo": "large-v3-turbo"}
_FILE_SUFFIXES = (".h5", ".hdf5", ".mdl", ".wav", ".txt", ".bin", ".pt", ".safetensors", ".gguf", ".json")
_CACHE_FOLDER = re.compile(r"models--(.+?)--(.+)")
_COMMIT = re.compile(r"[0-9a-f]{7,40}")
_SETTINGS = ("*.json", "merges.txt")


@dataclass(frozen=True)
class HubModel:
    repository: str  # owner/name
    revision: str | None = None  # a branch, a tag or a commit
    cache: Path | None = None  # if it is not the usual one

    @classmethod
    def named(cls, path: Path) -> "HubModel | None":
        """By `owner/name`, its address or OpenAI's short name, each with an optional `@revision`."""
        if os.path.lexists(path):
            return None
        if short := _OPENAI_NAME.fullmatch(path.as_posix()):
            is_hubs_name = (
                path.name.startswith("whisper-") and short[1] == "large"
            )  # there, the first of them
            size = short[1] if is_hubs_name else _OPENAI_ALIASES.get(short[1], short[1])
            return cls(f"openai/whisper-{size}", short[2])
        match = _NAME.fullmatch(path.as_posix())
        if not match or match[1].endswith(_FILE_SUFFIXES) or os.path.lexists(path.parts[0]):
            return None
        return cls(match[1], match[2])

    @classmethod
    def cached_at(cls, path: Path) -> "HubModel | None":
        """By its folder in a cache, `models--owner--name`, or by the `snapshots` there, or one of those."""
        path, revision = Path(os.path.abspath(path)), None
        if not path.exists() and "@" in path.name:
            name, _, revision = path.name.partition("@")
            path = path.parent / name
        elif path.parent.name == "snapshots" and path.is_dir():
            path, revision = path.parent, path.name
        root = path.parent if path.name == "snapshots" else path
        match = _CACHE_FOLDER.fullmatch(root.name)
        return cls(f"{match[1]}/{match[2]}", revision, root.parent) if match and root.is_dir() else None

    def __str__(self) -> str:
        return f"{self.repository}@{self.revision}" if self.revision else self.repository

    @property
    def _root(self) -> Path:
        from huggingface_hub.constants import HF_HUB_CACHE

        return Path(self.cache or HF_HUB_CACHE) / f"models--{self.repository.replace('/', '--')}"

    def _cached_snapshot(self) -> Path | None:
        snapshots = [path for path in (self._root / "snapshots").glob("*") if path.is_dir()]
        wanted = self.revision or "main"
        with suppress(OSError, ValueError):
            wanted = (self._root / "refs" / wanted).read_text().strip()
        if self.cache and wanted == "main":  # a cache that was copied without its references
            return max(snapshots, key=os.path.getmtime, default=None)
        is_commit = _COMMIT.fullmatch(wanted)
        matching = (
            path for path in snapshots if path.name == wanted or (is_commit and path.name.startswith(wanted))
        )
        return next(matching, None)

    def _is_known_absent(self, name: str, snapshot: Path) -> bool:
        return (self._root / ".no_exist" / snapshot.name / name).exists()

    def _lacking(self, snapshot: Path) -> list[str]:
        """The settings that the cache lacks, unless it has noted that the hub lacks them too."""
        absent = model_files.absent_settings(snapshot)
        return [name for name in absent if not self._is_known_absent(name, snapshot)]

    def _failure(self, error: Exception) -> AsrtkError:
        from huggingface_hub import errors

        if isinstance(error, errors.GatedRepoError):  # a kind of RepositoryNotFoundError
            return AsrtkError(
                f"{self.repository}: a gated model. Accept its terms on its page of the Hugging Face hub, "
                "and then log in with `hf auth login`, or set HF_TOKEN"
            )
        if isinstance(error, errors.RevisionNotFoundError):
            return AsrtkError(f"{self.repository}: has no branch, tag or commit {self.revision or 'main'}")
        if isinstance(error, errors.RepositoryNotFoundError | errors.HFValidationError):
            return AsrtkError(
                f"{self}: no such file or folder, and no public model of that name. For a private one, "
                "log in with `hf auth login`, or set HF_TOKEN"
            )
        cause = str(error).strip().partition("\n")[0]
        if snapshot := self._cached_snapshot():
            return AsrtkError(
                f"{self}: its copy in {snapshot} lacks files, and they cannot be downloaded; "
                f"check the network ({cause})"
            )
        return AsrtkError(
            f"{self}: no such file or folder, and it cannot be downloaded; "
            f"check the name and the network ({cause})"
        )

    def _fetch(self, patterns: Sequence[str], snapshot: Path | None = None) -> Path:
        """Download the files that match, into `snapshot` if one is given. Returns their folder."""
        from huggingface_hub import snapshot_download

        is_current = snapshot is None or snapshot == self._cached_snapshot()
        # A mirror may serve branches alone, and a commit may have been squashed away.
        revisions = [snapshot.name] if snapshot else []
        revisions += [self.revision or "main"] if is_current else []
        failures = []
        for revision in dict.fromkeys(revisions):
            try:
                return Path(
                    snapshot_download(
                        self.repository,
                        revision=revision,
                        cache_dir=self.cache,
                        allow_patterns=list(patterns),
                        ignore_patterns=["*/*", "*.fp32*"],
                        local_files_only=False,
                    )
                )
            except Exception as error:  # the hub's client passes on those of its HTTP library
                failures.append(error)
        raise self._failure(failures[-1]) from failures[-1]

    def file(self, name: str, snapshot: Path) -> Path | None:
        """One more file of a snapshot, or None if the hub has no such file."""
        if not (snapshot / name).is_file() and not self._is_known_absent(name, snapshot):
            log.info("downloading %s of %s, once", name, self)
            snapshot = self._fetch([name], snapshot)
            self._note_absences(snapshot, [name])
        return model_files.first_file(snapshot, (name,))

    def _note_absences(self, snapshot: Path, names: Sequence[str]) -> None:
        """Asking for a file by name makes the cache remember that there is none."""
        from huggingface_hub import hf_hub_download

        for name in (name for name in names if not (snapshot / name).is_file()):
            with suppress(Exception):
                hf_hub_download(self.repository, name, revision=snapshot.name, cache_dir=self.cache)

    def _downloaded(self, snapshot: Path | None, with_weights: bool) -> Path:
        folder = self._fetch(_SETTINGS, snapshot)
        is_adapter = model_files.is_adapter(folder)
        kinds = model_files.ADAPTER_WEIGHTS if is_adapter else model_files.WEIGHTS
        for pattern in kinds if with_weights else ():
            if not model_files.has_weights(folder):
                folder = self._fetch([*_SETTINGS, pattern], folder)
        self._note_absences(folder, self._lacking(folder))
        return folder

    def folder(self, with_weights: bool = True) -> Path:
        """Its snapshot in the cache, completed if it is half filled. The folder is named for its commit."""
        snapshot = self._cached_snapshot()
        is_usable = snapshot is not None and (not with_weights or model_files.has_weights(snapshot))
        if snapshot and is_usable and not self._lacking(snapshot):
            return snapshot
        log.info("downloading %s%s, once", "the rest of " if snapshot else "", self)
        try:
            return self._downloaded(snapshot, with_weights)
        except AsrtkError as error:
            if snapshot is None or not is_usable:
                raise
            log.warning("%s", error)  # it may run without them
            return snapshot
