"""An HTK front end: a parameter kind, with the settings of HCopy's configuration."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from asrtk.base import limits
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines, read_text
from asrtk.frontend.settings import Cepstra, FrontEnd
from asrtk.toolkits.htk.kinds import Kind
from asrtk.toolkits.settings import ToolkitSettings, checked

TICKS_PER_MILLISECOND = 10_000
TRANSFORMS = {"MFCC": "htk", "FBANK": "none"}  # of the kinds that we compute
_SETTING = re.compile(r"(?:(\w+)\s*:\s*)?(\w+)\s*=\s*(.*)")
_INCLUDE = re.compile(r"""#\s*include\s+(?:"([^"]+)"|'([^']+)'|(\S+))\s*(?:#.*)?""")
_DEEPEST_INCLUDE = 15  # HTK's own limit
_MODULES = ("", "HWAVE", "HPARM")  # that make features; a later one's setting wins
# HTK's configurations serve all its tools, so only these are known to concern the front end.
_FRONT_END = re.compile(
    r"TARGETRATE|SOURCERATE|WINDOWSIZE|ZMEANSOURCE|USE(HAMMING|POWER)|PREEMCOEF|NUM(CHANS|CEPS)|(LO|HI)FREQ|"
    r"CEPLIFTER|RAWENERGY|ENORMALISE|ESCALE|SILFLOOR|(DELTA|ACC|THIRD)WINDOW|SIMPLEDIFFS|V1COMPAT|DOUBLEFFT|"
    r"WARPFREQ|CEPSCALE|CMEANDIR|VARSCALEDIR|MATTRANFN"
)


def _aligner_settings(path: Path) -> dict[str, str]:
    """The Prosodylab aligner's config.yaml, whose HCopy entry is a flat map in either YAML style."""
    text = re.sub(r"""#.*|["']""", "", read_text(path, limits.MAX_CONFIG_CHARACTERS))
    entry = re.search(r"^HCopy:\s*(\{[^}]*\}|(?:.*\n?)(?:[ \t].*\n?)*)", text, re.MULTILINE)
    values = dict(re.findall(r"(\w+):[ \t]*([^\s,}]+)", entry[1])) if entry else {}
    if rate := re.search(r"^samplerate:\s*([1-9]\d{0,8})\s*$", text, re.MULTILINE):
        values["SOURCERATE"] = str(1000 * TICKS_PER_MILLISECOND / int(rate[1]))
    return values


def config_lines(path: Path, depth: int = 0) -> Iterator[tuple[Path, int, str]]:
    """With each included file in its place."""
    for number, line in read_lines(path):
        if not (include := _INCLUDE.fullmatch(line)):
            yield path, number, line
            continue
        name = Path(next(filter(None, include.groups())))
        # HTK takes a bare name from beside the file, and a path from wherever it was run.
        places = [path.parent / name, path.parent / name.name]
        if len(name.parts) > 1:
            places.insert(0, name)
        if depth >= _DEEPEST_INCLUDE or not (included := next(filter(Path.is_file, places), None)):
            cause = "includes itself" if depth >= _DEEPEST_INCLUDE else f"includes {name}, which is missing"
            raise AsrtkError(f"{path}, line {number}: {cause}")
        yield from config_lines(included, depth + 1)


def _settings_in(path: Path) -> dict[str, str]:
    if path.suffix in (".yaml", ".yml"):
        return _aligner_settings(path)
    by_module: dict[str, dict[str, str]] = defaultdict(dict)
    for source, number, line in config_lines(path):
        if not (setting := line.partition("#")[0].strip()):
            continue
        if not (match := _SETTING.fullmatch(setting)):
            raise AsrtkError(f"{source}, line {number}: expected `NAME = value`, found {line[:80]!r}")
        by_module[(match[1] or "").upper()][match[2].upper()] = match[3].strip("\"'")
    by_module["HWAVE"] = {name: value for name, value in by_module["HWAVE"].items() if name == "SOURCERATE"}
    return {name: value for module in _MODULES for name, value in by_module[module].items()}


def read_config(paths: list[Path]) -> ToolkitSettings:
    """Join configurations, such as HCopy's and HERest's."""
    joined: dict[str, str] = {}
    place = " and ".join(map(str, paths))
    for path in paths:
        for name, value in _settings_in(path).items():
            if _FRONT_END.fullmatch(name) and _plain(joined.setdefault(name, value)) != _plain(value):
                raise AsrtkError(
                    f"{place} differ on {name} ({joined[name]} and {value}); choose with `front_end=`"
                )
    return ToolkitSettings(place, joined)


def _plain(value: str) -> str:
    return re.sub(r"\.0*$", "", value.upper()).replace("TRUE", "T").replace("FALSE", "F")


def _cepstra(settings: ToolkitSettings, kind: Kind, statics: int, supplied_rate: int | None) -> Cepstra:
    """An absent setting has HCopy's default. It takes the sample rate from the audio, so that has none."""
    has_energy = "E" in kind.flags
    of_kind = {"transform": TRANSFORMS.get(kind.base, kind.base.lower()), "c0": "0" in kind.flags}
    shift_ms = settings.number("TARGETRATE", 100_000, 1000, 1e7) / TICKS_PER_MILLISECOND
    if "TARGETRATE" not in settings or kind.base not in TRANSFORMS:
        timing = {"shift_ms": shift_ms} if "TARGETRATE" in settings else {}
        return replace(
            Cepstra.with_unknown_settings("htk", statics, **of_kind, **timing),
            energy="raw" if has_energy else "none",
        )
    for name in ("WARPFREQ", "CEPSCALE"):
        if settings.number(name, 1) != 1:
            raise settings.wrong(name, "1")
    settings.refuse_flag("DOUBLEFFT")
    period = settings.number("SOURCERATE", 0, 0, 1e4)
    rate = settings.sample_rate("SOURCERATE", _rate_of(period) if period else None, supplied_rate)
    filters, high_hz = settings.integer("NUMCHANS", 20, 1), settings.number("HIFREQ", -1, -1)
    if rate and high_hz == rate / 2 and 1000 * TICKS_PER_MILLISECOND % rate:
        # HTK rounds the period, so a stated half of the rate lies a little below its default.
        high_hz = math.nextafter(high_hz, 0)
    static_count = (settings.integer("NUMCEPS", 12, 1) if kind.base == "MFCC" else filters) + len(
        kind.flags & set("E0")
    )
    if static_count != statics or (kind.base == "FBANK" and "0" in kind.flags):
        raise AsrtkError(
            f"{settings.path} makes {static_count} static values of {kind}, but {statics} are needed"
        )
    is_scaled = has_energy and settings.flag("ENORMALISE", True)
    cepstra = Cepstra(
        style="htk",
        sample_rate=rate or Cepstra.sample_rate,
        window_ms=settings.number("WINDOWSIZE", 256_000, 1000, 1e7) / TICKS_PER_MILLISECOND,
        shift_ms=shift_ms,
        preemphasis=settings.number("PREEMCOEF", 0.97, 0, 1),
        filters=filters,
        low_hz=max(settings.number("LOFREQ", -1, -1), 0.0),
        high_hz=high_hz if high_hz >= 0 else (rate or Cepstra.sample_rate) / 2,
        coefficients=statics,
        lifter=settings.number("CEPLIFTER", 22),
        window="hamming" if settings.flag("USEHAMMING", True) else "rectangular",
        remove_dc=settings.flag("ZMEANSOURCE", False),
        power_spectrum=settings.flag("USEPOWER", False),
        energy=("raw" if settings.flag("RAWENERGY", True) else "windowed") if has_energy else "none",
        energy_scale=settings.number("ESCALE", 0.1) if is_scaled else 0.0,
        energy_range_db=settings.number("SILFLOOR", 50) if is_scaled else 50.0,
        unknown="" if rate else "sample_rate" if high_hz >= 0 else "sample_rate high_hz",
    )
    return checked(replace(cepstra, **of_kind), settings.path)  # type: ignore[arg-type]


def _rate_of(period: float) -> float:
    """Periods are written with few digits: 226.76 means 44,100 Hz."""
    exact = 1000 * TICKS_PER_MILLISECOND / period
    return next((rate for rate in (11025, 22050, 24000, 44100, 48000) if abs(exact / rate - 1) < 4e-3), exact)


def front_end_of(settings: ToolkitSettings, kind: Kind, statics: int, supplied_rate: int | None) -> FrontEnd:
    for name in ("SIMPLEDIFFS", "V1COMPAT"):
        settings.refuse_flag(name)
    for name in ("VARSCALEDIR", "MATTRANFN"):
        if name in settings:
            raise settings.wrong(name, "no such setting")
    window = settings.integer("DELTAWINDOW", 2, 1, 99)
    if any(
        settings.integer(name, 2) != window
        for name in ("ACCWINDOW", "THIRDWINDOW")[: max(kind.deltas - 1, 0)]
    ):
        raise AsrtkError(f"{settings.path}: DELTAWINDOW, ACCWINDOW and THIRDWINDOW must be equal")
    return FrontEnd(
        _cepstra(settings, kind, statics, supplied_rate),
        "none" if "Z" not in kind.flags else "speaker" if "CMEANDIR" in settings else "utterance",
        kind.deltas,
        delta_window=window,
        centres_energy="E" not in kind.flags,
        level="none",
    )
