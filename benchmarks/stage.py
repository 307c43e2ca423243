"""Copy a task's main data directories, with their audio as 16-bit WAV files."""

import shutil
import sys
from pathlib import Path

import numpy as np
import soundfile

SETS = ("train", "test", "adapt_10")


def stage(source_folder: Path, out: Path) -> None:
    shutil.copytree(source_folder, out, dirs_exist_ok=True)
    for folder in (out / name for name in SETS if (out / name).is_dir()):
        lines = []
        for number, line in enumerate((folder / "wav.scp").read_text().splitlines()):
            name, source = line.split(None, 1)
            samples, rate = soundfile.read(source)
            path = folder.resolve() / f"{number}.wav"
            soundfile.write(path, np.clip(np.rint(samples * 32768), -32768, 32767).astype(np.int16), rate)
            lines.append(f"{name} {path}\n")
        (folder / "wav.scp").write_text("".join(lines))


if __name__ == "__main__":
    stage(*map(Path, sys.argv[1:]))
