"""HTK's parameter kinds, such as MFCC_0_D_A_Z."""

from dataclasses import dataclass

from asrtk.base.errors import AsrtkError

_BASES = (
    "WAVEFORM",
    "LPC",
    "LPREFC",
    "LPCEPSTRA",
    "LPDELCEP",
    "IREFC",
    "MFCC",
    "FBANK",
    "MELSPEC",
    "USER",
    "DISCRETE",
    "PLP",
)
_BITS = {flag: 0o100 << place for place, flag in enumerate("ENDACZK0VT")}
_NOT_VECTORS = ("WAVEFORM", "IREFC", "DISCRETE")


@dataclass(frozen=True)
class Kind:
    base: str
    flags: frozenset[str] = frozenset()

    @classmethod
    def from_name(cls, name: str) -> "Kind | None":
        base, *flags = name.upper().split("_")
        return cls(base, frozenset(flags)) if base in _BASES and set(flags) <= set(_BITS) else None

    @classmethod
    def from_code(cls, code: int) -> "Kind | None":
        flags = frozenset(flag for flag, bit in _BITS.items() if code & bit)
        return cls(_BASES[code & 0o77], flags) if code & 0o77 < len(_BASES) else None

    @property
    def code(self) -> int:
        return _BASES.index(self.base) + sum(_BITS[flag] for flag in self.flags)

    def __str__(self) -> str:
        return "_".join([self.base, *(flag for flag in "EDNATCZK0V" if flag in self.flags)])

    @property
    def deltas(self) -> int:
        return len(self.flags & set("DAT"))

    def statics_in(self, width: int, place: object) -> int:
        """How long the static vector is, with any energy that _N leaves out."""
        if self.base in _NOT_VECTORS or "V" in self.flags:
            raise AsrtkError(f"{place}: the parameter kind {self} is not supported")
        statics, odd = divmod(width + ("N" in self.flags), self.deltas + 1)
        if odd or statics <= len(self.flags & set("E0")):
            raise AsrtkError(f"{place}: {width} values a frame cannot be {self}")
        return statics
