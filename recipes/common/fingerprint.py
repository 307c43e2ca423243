"""Print the digests that tell whether a recipe's step is up to date.

    fingerprint.py OUT                       the digest of OUT
    fingerprint.py OUT EXP VERSION WORD...   the digest of a command line and its inputs, then OUT's

This runs before every step, so it imports only what loads quickly.
"""

import hashlib
import os
import sys
from collections.abc import Iterator

LARGEST_FILE_TO_READ = 1 << 20


def size_and_time(path: str) -> str:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return "missing"
    return f"{status.st_size} {status.st_mtime_ns}"


def describe_audio(wav_scp: str) -> Iterator[str]:
    with open(wav_scp, encoding="utf-8", errors="surrogateescape") as lines:
        for line in lines:
            for path in line.strip().split(None, 1)[1:]:
                yield size_and_time(path)
                if not os.path.isabs(path):
                    yield size_and_time(os.path.join(os.path.dirname(wav_scp), path))


def describe_folder(folder: str, skipped: set[str]) -> Iterator[str]:
    skipped.add(folder)  # Links can form a loop.
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        path = os.path.realpath(entry.path) if entry.is_symlink() else entry.path
        if path in skipped:
            continue
        if entry.is_dir():
            yield from describe_folder(path, skipped)
        else:
            yield f"{entry.path} {size_and_time(path)}"
            if entry.name == "wav.scp" and entry.is_file():
                yield from describe_audio(entry.path)


def describe(path: str, skipped: set[str]) -> Iterator[str]:
    """Small files count by content; large ones, and those in folders, by size and mtime."""
    if os.path.isdir(path):
        yield from describe_folder(os.path.realpath(path), set(skipped))
    elif os.path.isfile(path) and os.path.getsize(path) <= LARGEST_FILE_TO_READ:
        with open(path, "rb") as file:
            yield hashlib.sha256(file.read()).hexdigest()
    elif os.path.isfile(path):
        yield size_and_time(path)


def digest(facts: list[str]) -> str:
    return hashlib.sha256(os.fsencode("\0".join(facts))).hexdigest()


def output_digest(out: str) -> str:
    if not os.path.exists(out):
        return "missing"
    return digest([*describe(out, set()), *describe(f"{out}.shard", set())])


def input_digest(out: str, exp: str, version: str, *words: str) -> str:
    # A step that reads the whole experiment must not be outdated by its own output, log or stamp.
    skipped = {os.path.realpath(path) for path in (out, f"{exp}/log", f"{exp}/.work")}
    facts = [version]
    for place, word in enumerate(words):
        facts.append(word)
        if place == 0 and os.sep not in word:
            continue  # A program on PATH: `asrtk` is also the name of a folder in the checkout.
        path = word.partition("=")[2] if word.startswith("--") else word
        if os.path.exists(path) and os.path.realpath(path) not in skipped:
            facts += describe(path, skipped)
    return digest(facts)


def main() -> None:
    out, *command = sys.argv[1:]
    try:
        print(*([input_digest(out, *command)] if command else []), output_digest(out))
    except OSError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
