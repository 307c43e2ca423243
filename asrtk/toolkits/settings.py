"""Another toolkit's named settings, read with their types. None that matters may go unread."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.frontend.presets import plan_for
from asrtk.frontend.settings import Cepstra
from asrtk.toolkits.binary import naming_file

_TRUTHS = dict.fromkeys(("yes", "true", "t", "y", "1"), True) | dict.fromkeys(
    ("no", "false", "f", "n", "0"), False
)


class ToolkitSettings:
    """`prefix` stands before a name in the toolkit's own spelling."""

    def __init__(self, path: Path | str, values: dict[str, str], prefix: str = "") -> None:
        self.path, self._values, self._prefix = path, values, prefix
        self._read: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def wrong(self, name: str, expected: str) -> AsrtkError:
        stated = f"{self._prefix}{name} {self._values.get(name, '')[:80]}"
        return AsrtkError(f"{self.path}: {stated} is not supported; expected {expected}")

    def text(self, name: str, default: str) -> str:
        self._read.add(name)
        return self._values.get(name, default)

    def choice(self, name: str, default: str, choices: Collection[str]) -> str:
        if (value := self.text(name, default).lower()) not in choices:
            raise self.wrong(name, " or ".join(choices))
        return value

    def flag(self, name: str, default: bool) -> bool:
        if (value := self.text(name, str(default)).lower()) not in _TRUTHS:
            raise self.wrong(name, "true or false")
        return _TRUTHS[value]

    def number(self, name: str, default: float, lowest: float = 0, highest: float = 1e9) -> float:
        try:
            value = float(self.text(name, str(default)))
        except ValueError:
            value = math.nan
        if name in self and not lowest <= value <= highest:
            raise self.wrong(name, f"a number from {lowest:g} to {highest:g}")
        return value

    def integer(self, name: str, default: int, lowest: int = 0, highest: int = 1 << 16) -> int:
        if not (value := self.number(name, default, lowest, highest)).is_integer():
            raise self.wrong(name, "a whole number")
        return int(value)

    def sample_rate(self, name: str, stated: float | None, supplied: int | None) -> int | None:
        """The file's rate, or else the user's."""
        if stated is not None and supplied is not None and round(stated) != supplied:
            raise AsrtkError(
                f"`sample_rate=` {supplied} contradicts {self.path}, whose {name} makes it {round(stated)}"
            )
        return supplied if stated is None else round(stated)

    def refuse_flag(self, name: str) -> None:
        if self.flag(name, False):
            raise self.wrong(name, "it to be off")

    def refuse_the_rest(self, without_effect: re.Pattern[str]) -> None:
        for name, value in self._values.items():
            if name not in self._read and not without_effect.fullmatch(name):
                raise AsrtkError(
                    f"{self.path}: the setting {self._prefix}{name} {value[:80]} is not supported"
                )


def checked(cepstra: Cepstra, path: Path | str) -> Cepstra:
    """Refuse settings that make no front end, and spell the usual FFT size one way only."""
    if cepstra.unknown:
        return cepstra
    with naming_file(path):
        plan = plan_for(cepstra)
    is_usual = plan.fft_size == 1 << (len(plan.window) - 1).bit_length()
    return replace(cepstra, fft_size=0) if is_usual else cepstra
