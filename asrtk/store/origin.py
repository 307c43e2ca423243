"""Which version of a published model an adaptation was made with, so that it outlives an update."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

_KEY = "model_origin"  # among a file's settings


@dataclass(frozen=True)
class ModelOrigin:
    commits: dict[str, str] = field(default_factory=dict)  # by repository on the Hugging Face hub
    language: str | None = None  # of a model that has weights for each

    @classmethod
    def in_settings(cls, settings: dict[str, Any]) -> "ModelOrigin":
        with suppress(KeyError, TypeError, ValueError):
            return cls(dict(settings[_KEY]["commits"]), settings[_KEY]["language"])
        return cls()

    def added_to(self, settings: dict[str, Any]) -> dict[str, Any]:
        return settings | {_KEY: asdict(self)} if self.commits or self.language else settings

    def advice(self) -> str:
        """To end the error for another model with."""
        parts = [f"{repository}@{commit}" for repository, commit in reversed(self.commits.items())]
        names = [" on ".join(parts)] if parts else []
        language = [f"`language=` {self.language}"] if self.language else []
        return f". It was made with {' and '.join(names + language)}" if names or language else ""
