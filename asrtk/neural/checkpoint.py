"""Finding a transformers model's files, and telling models apart, without loading PyTorch."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.guard import note_input
from asrtk.neural import model_files
from asrtk.neural.hub import HubModel
from asrtk.neural.model_files import ADAPTER_CONFIG, ADAPTER_WEIGHTS, CONFIG, PREPROCESSING, TOKENIZER_FILES
from asrtk.neural.other_forms import refusal
from asrtk.neural.peft_adapter import PeftAdapter
from asrtk.neural.tensor_files import StoredTensor, stored_tensors

_SIZES = (
    *("vocab_size", "num_mel_bins", "d_model", "hidden_size", "num_hidden_layers", "num_attention_heads"),
    *("encoder_layers", "decoder_layers", "encoder_attention_heads", "decoder_attention_heads"),
    *("max_source_positions", "max_target_positions"),
)
# Whisper has three vocabularies, which their sizes tell apart.
_STOCK_TOKENIZERS = {
    51864: "openai/whisper-tiny.en",
    51865: "openai/whisper-tiny",
    51866: "openai/whisper-large-v3",
}
_OUTPUT_LAYERS = ("lm_head.weight", "proj_out.weight")
_MOST_ADAPTERS = 8  # on top of each other
_BYTES_HASHED = 4096  # of each tensor; training changes a tensor throughout
UNUSED_WEIGHT = "masked_spec_embed"  # serves only pre-training, and many checkpoints lack it


def is_checkpoint_name(path: Path) -> bool:
    """Whether it stands for another toolkit's network, even in a form that we can only name."""
    with suppress(OSError):  # the reader of our own models says what is wrong with the path
        if (path.is_dir() and model_files.is_model_folder(path)) or refusal(path, path.name):
            return True
        return (HubModel.cached_at(path) or HubModel.named(path)) is not None
    return False


def _require_extra(name: str) -> None:
    if not all(map(find_spec, ("torch", "transformers", "faster_whisper", "peft", "onnx", "wordfreq"))):
        raise AsrtkError(
            f"{name} needs the `neural` extra: run `make neural`, or "
            'pip install ".[neural]" after the CPU build of torch, in a clone of asrtk'
        )


def _located(path: Path, commits: Mapping[str, str]) -> tuple[Path, HubModel | None]:
    if (hub := HubModel.cached_at(path) or HubModel.named(path)) is None:
        return path, None
    if hub.revision is None and hub.repository in commits:
        pinned = replace(hub, revision=commits[hub.repository])
        with suppress(AsrtkError):  # today's weights may be the same, which the fingerprint will show
            return pinned.folder(), pinned
    return hub.folder(), hub


def _enclosing_runs(folder: Path) -> list[Path]:
    """A Trainer saves the tokenizer in its output folder, and not in each `checkpoint-N` there."""
    parent = Path(os.path.abspath(folder)).parent
    return [parent, parent.parent] if parent.name.startswith("checkpoint-") else [parent]


@dataclass(frozen=True)
class Checkpoint:
    name: str
    folder: Path  # of config.json and the whole weights
    hub: HubModel | None = None  # where that folder comes from
    adapter_folders: tuple[Path, ...] = ()  # PEFT's, in the order in which they apply
    commits: Mapping[str, str] = field(default_factory=dict)  # of the hub's repositories that it is made of
    language: str | None = None  # which of its alphabets is used, if it has one for each language
    language_adapter: Path | None = None  # the weights for that language, if they are apart

    @classmethod
    def find(cls, path: Path, commits: Mapping[str, str] | None = None) -> "Checkpoint":
        """A local folder wins over a name on the hub. `commits` pins those names that give no revision."""
        if reason := refusal(path, path.as_posix()):
            raise AsrtkError(reason)
        _require_extra(str(path))
        found = cls._at(path, commits or {}, _MOST_ADAPTERS)
        for file in found._files():
            note_input(file)
        return found

    @classmethod
    def _at(cls, path: Path, commits: Mapping[str, str], adapters_left: int) -> "Checkpoint":
        folder, hub = _located(path, commits)
        name = str(hub) if hub and not hub.cache else path.as_posix()
        if reason := refusal(folder, name):
            raise AsrtkError(reason)
        if not model_files.is_model_folder(folder):
            raise AsrtkError(
                f"{name}: holds no model in the form of transformers, which has a config.json. For a ggml or "
                "other conversion, give the model that it was made from"
            )
        used = {hub.repository: folder.name} if hub else {}
        if not model_files.is_adapter(folder):
            return cls(name, folder, hub, commits=used)
        if model_files.weight_files(folder):
            return cls(name, folder, hub, (folder,), used)
        base = cls._base_of(name, folder, commits, adapters_left)
        return replace(
            base, name=name, adapter_folders=(*base.adapter_folders, folder), commits={**base.commits, **used}
        )

    @classmethod
    def _base_of(
        cls, name: str, adapter: Path, commits: Mapping[str, str], adapters_left: int
    ) -> "Checkpoint":
        settings = model_files.read_settings(adapter / ADAPTER_CONFIG)
        base, revision = settings.get("base_model_name_or_path"), settings.get("revision")
        advice = (
            f"Set base_model_name_or_path in {adapter / ADAPTER_CONFIG} to its folder or its name on the hub"
        )
        if not base or not isinstance(base, str) or not adapters_left:
            raise AsrtkError(f"{name}: a PEFT adapter that names no base model. {advice}")
        # A relative path was meant from where the training ran, which is often a folder above.
        places = [Path(base), *(folder / base for folder in (adapter, *_enclosing_runs(adapter)))]
        local = (place for place in places if place.is_dir() and not place.samefile(adapter))
        path = next(local, Path(f"{base}@{revision}" if revision else base))
        try:
            if not is_checkpoint_name(path):
                raise AsrtkError(f"{base}: no model is there")
            return cls._at(path, commits, adapters_left - 1)
        except AsrtkError as error:
            if adapters_left < _MOST_ADAPTERS:
                raise
            raise AsrtkError(
                f"{name}: a PEFT adapter whose base model is missing ({error}). {advice}"
            ) from error

    @property
    def _folders(self) -> list[Path]:
        """Where settings are looked for: what was saved last comes first."""
        return [*reversed(self.adapter_folders), self.folder]

    def _files(self) -> list[Path]:
        return [path for folder in self._folders for path in sorted(folder.iterdir()) if path.is_file()]

    def _borrowed_tokenizer(self) -> Path | None:
        """That of the model which Whisper was fine-tuned from."""
        if repository := _STOCK_TOKENIZERS.get(self.config.get("vocab_size", 0)):
            try:
                return HubModel(repository).folder(with_weights=False)
            except AsrtkError as error:
                raise AsrtkError(
                    f"{self.name}: lacks tokenizer.json. Copy it from the model that this was trained from, "
                    f"since the usual one is out of reach ({error})"
                ) from error
        return None

    @cached_property
    def tokenizer_folder(self) -> Path:
        """A tokenizer's files belong together, so they all come from one folder."""
        is_whisper, (first, *bases) = self.config.get("model_type") == "whisper", self._folders
        places = (first, *_enclosing_runs(first), *bases)
        found = next((folder for folder in places if model_files.has_tokenizer(folder, is_whisper)), None)
        if found is None and is_whisper:
            found = self._borrowed_tokenizer()
        if found is not None and found not in self._folders:
            log.info("%s has no tokenizer, so the one in %s is used", self.name, found)
            for name in TOKENIZER_FILES:
                note_input(found / name)
        return found or self.folder

    def file(self, name: str) -> Path | None:
        folders = [self.folder] if name == CONFIG else self._folders
        if name in TOKENIZER_FILES:
            folders = [self.tokenizer_folder]
        elif name == "generation_config.json" and self.tokenizer_folder in _enclosing_runs(folders[0]):
            folders = [folders[0], self.tokenizer_folder, *folders[1:]]
        elif name in PREPROCESSING:
            places = (*folders, *_enclosing_runs(folders[0]))
            folders = [folder for folder in places if model_files.first_file(folder, PREPROCESSING)][:1]
        return next((folder / name for folder in folders if (folder / name).is_file()), None)

    def settings(self, name: str) -> dict[str, Any]:
        if (path := self.file(name)) is None:
            raise AsrtkError(f"{self.name}: lacks {name}")
        return model_files.read_settings(path)

    def optional_settings(self, name: str) -> dict[str, Any]:
        return self.settings(name) if self.file(name) else {}

    def check_files(self) -> None:
        """The libraries that run a model take its settings on trust, and fail far from the cause."""
        for key in _SIZES:
            size = self.config.get(key, 1)
            if not isinstance(size, int) or size < 1:
                raise AsrtkError(f"{self.folder / CONFIG}: {key} is {size!r}; it must be 1 or more")
        _ = self.stored_tensors, self.peft_adapters, self.preprocessing

    @cached_property
    def config(self) -> dict[str, Any]:
        """An adapter may bring its own output layer, even to a model that was only pre-trained."""
        config = self.settings(CONFIG)
        replacements = [adapter.replacements for adapter in self.peft_adapters]
        for tensors in (
            [stored_tensors(self.language_adapter)] if self.language_adapter else []
        ) + replacements:
            if output := next((tensors[name] for name in _OUTPUT_LAYERS if name in tensors), None):
                config |= {"vocab_size": output.shape[0], "architectures": None}
        return config

    @cached_property
    def preprocessing(self) -> dict[str, Any]:
        """Newer transformers keep these in the processor's file. Whisper's follow from its size."""
        older, newer = PREPROCESSING
        if found := self.optional_settings(older) or self.optional_settings(newer).get("feature_extractor"):
            return found
        if self.config.get("model_type") != "whisper":
            return self.settings(older)
        bands = self.config.get("num_mel_bins", 80)
        return {"feature_extractor_type": "WhisperFeatureExtractor", "feature_size": bands}

    @property
    def sample_rate(self) -> int:
        return self.preprocessing.get("sampling_rate", 16000)

    @cached_property
    def _tensors_by_file(self) -> dict[Path, dict[str, StoredTensor]]:
        if not (files := model_files.weight_files(self.folder)):
            raise AsrtkError(f"{self.name}: lacks its weights, model.safetensors")
        if missing := [path.name for path in files if not path.is_file()]:
            raise AsrtkError(f"{self.name}: lacks {missing[0]}, a part of its weights")
        if self.language_adapter:
            files.append(self.language_adapter)
        return {path: stored_tensors(path) for path in files}

    @cached_property
    def stored_tensors(self) -> dict[str, StoredTensor]:
        """Without PEFT's changes, which `Tensors` adds."""
        return {name: tensor for file in self._tensors_by_file.values() for name, tensor in file.items()}

    @cached_property
    def peft_adapters(self) -> list[PeftAdapter]:
        adapters = []
        for folder in self.adapter_folders:
            if (weights := model_files.first_file(folder, ADAPTER_WEIGHTS)) is None:
                raise AsrtkError(f"{folder}: a PEFT adapter that lacks its weights, {ADAPTER_WEIGHTS[0]}")
            adapters.append(PeftAdapter(weights, model_files.read_settings(folder / ADAPTER_CONFIG)))
        return adapters

    @cached_property
    def fingerprint(self) -> str:
        """Of the first values of each tensor, whatever their names and files.

        Stored files refer to it, so it must not change. It tells models apart, but not damaged copies.
        """
        known = self._tensors_by_file
        paths = {*known, *model_files.all_weight_files(self.folder)}
        paths |= {adapter.path for adapter in self.peft_adapters}
        heads = {
            tensor.raw(_BYTES_HASHED).tobytes()
            for path in paths
            for name, tensor in (known.get(path) or stored_tensors(path)).items()
            if UNUSED_WEIGHT not in name
        }
        return hashlib.sha256(b"".join(sorted(heads))).hexdigest()[:16]
