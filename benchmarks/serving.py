"""How `asrtk serve` answers: beside faster-whisper, under load, when killed, and on a full disk.

DATA is a data directory of one speaker. WORK is a folder for the server's files; for `full-disk` it must be
on a file system of its own, under 100 MB, which is then filled.
"""

import argparse
import errno
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path

import openai
import psutil
import soundfile
from measure import asrtk, script
from running_server import RunningServer, recordings

from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.audio.samples import duration, read_audio
from asrtk.corpus.datadir import read_data

CLIENTS, CLIP_SECONDS, RATE = 8, 5, 16000
LARGEST_SMALL_DISK = 100e6


def started(args: argparse.Namespace) -> RunningServer:
    return RunningServer.of_asrtk(args.model, args.work / "speaker", args.language, args.log)


def review(server: RunningServer, data: Path, count: int) -> dict[str, str]:
    """Returns the corrections, by id."""
    corrected = {}
    for _, audio, text in recordings(data)[:count]:
        server.correct(name := server.transcribe(audio)[0], text)
        corrected[name] = text
    return corrected


def latency(args: argparse.Namespace) -> None:
    """The recordings nearest to five seconds, as WAV files, go to each server in turn."""
    lengths = {audio: duration(Recording(audio)) for _, audio, _ in recordings(args.data)}
    nearest = sorted(lengths, key=lambda audio: abs(lengths[audio] - CLIP_SECONDS))[: args.count or 20]
    clips = [args.work / f"{number}.wav" for number in range(len(nearest))]
    for audio, clip in zip(nearest, clips, strict=True):
        soundfile.write(clip, (read_audio(Recording(audio), RATE) / 32768).clip(-1, 1), RATE)
    subprocess.run(asrtk("export", "faster-whisper", args.model, args.work / "peer"), check=True)

    def seconds(server: RunningServer, clip: Path) -> float:
        began = time.perf_counter()
        server.transcribe(clip)
        return time.perf_counter() - began

    peer_command = script("peers/faster_whisper_server.py", args.work / "peer")
    with started(args) as ours:
        with RunningServer(peer_command, args.language, args.log) as peer:
            pairs = [(seconds(ours, clip), seconds(peer, clip)) for clip in [clips[0], *clips]][1:]
        idle, plain = map(statistics.median, zip(*pairs, strict=True))
        print(f"{len(clips)} clips of {statistics.mean(map(lengths.get, nearest)):.1f} s; medians:")
        print(f"asrtk {idle:.3f} s, faster-whisper {plain:.3f} s, ratio {idle / plain:.2f}")
        review(ours, args.data, 2 * len(clips) + 6)
        alone = statistics.median(seconds(ours, clip) for clip in clips)
        print(f"with the corrected names {alone:.3f} s", flush=True)
        ours.start_learning()
        while (status := ours.get("/status"))["learning"] and not status["progress"]:
            time.sleep(0.2)
        busy = [seconds(ours, clip) for clip in clips]
        if not ours.get("/status")["learning"]:
            sys.exit(f"error: learning ended too soon to measure: {ours.get('/status')['last_learning']}")
        print(f"while it learns {statistics.median(busy):.3f} s, ratio {statistics.median(busy) / alone:.2f}")


def load(args: argparse.Namespace) -> None:
    """Every twentieth upload is no audio."""
    (junk := args.work / "junk.wav").write_bytes(b"no audio" * 100)
    sound = islice(cycle(audio for _, audio, _ in recordings(args.data)), args.count or 2000)
    uploads = [junk if number % 20 == 19 else audio for number, audio in enumerate(sound)]
    with started(args) as server, ThreadPoolExecutor(CLIENTS) as clients:

        def status(audio: Path) -> int:
            try:
                server.transcribe(audio)
            except openai.APIStatusError as error:
                return error.status_code
            return 200

        statuses, megabytes, process = Counter(), [], psutil.Process(server.process.pid)
        for number, answered in enumerate(clients.map(status, uploads), 1):
            statuses[answered] += 1
            if not number % max(len(uploads) // 10, 1):
                megabytes.append(f"{process.memory_info().rss / 1e6:.0f}")
    print(f"{len(uploads)} requests from {CLIENTS} clients, by status: {dict(sorted(statuses.items()))}")
    print("MB resident after each tenth:", *megabytes)
    if statuses.keys() - {200, 400, 429} or statuses[400] != uploads.count(junk):
        sys.exit("error: a request was not answered as it should be")


def check(server: RunningServer, args: argparse.Namespace, corrected: dict[str, str]) -> int:
    """That the server and `asrtk adapt` have every correction, and that the version is whole."""
    on_disk = read_data(args.work / "speaker").transcripts
    for name, text in corrected.items():
        if not server.get(f"/history/{name}")["text"].split() == on_disk[name] == text.split():
            sys.exit(f"error: the correction of {name} was lost")
    server.transcribe(recordings(args.data)[0][1])
    version, folder = server.get("/status")["version"], args.work / "speaker"
    if (
        version
        and (folder / "adaptation.h5").read_bytes()
        != (folder / f".dictation/versions/{version}.h5").read_bytes()
    ):
        sys.exit(f"error: version {version} is not whole")
    return version


def kills(args: argparse.Namespace) -> None:
    """Each comes while clients dictate and correct, learning runs, and versions are being restored."""
    chance, spoken = random.Random(0), cycle(recordings(args.data))
    with started(args) as server:
        corrected = review(server, args.data, 30)
        server.learn()

    def dictate(server: RunningServer) -> None:
        with suppress(openai.APIConnectionError):
            for _, audio, text in spoken:
                server.correct(name := server.transcribe(audio)[0], text)
                corrected[name] = text
                versions = server.get("/versions")["data"]
                server.client.post(f"/versions/{chance.choice(versions)['number']}/restore", cast_to=object)
                server.start_learning()

    versions, count = Counter(), args.count or 30
    for _ in range(count):
        with started(args) as server, ThreadPoolExecutor(1) as client:
            versions[check(server, args, corrected)] += 1
            dictating = client.submit(dictate, server)
            time.sleep(chance.uniform(0.05, 1.0))
            server.process.kill()
            dictating.result()
    with started(args) as server:
        check(server, args, corrected)
    print(f"{count} kills: all {len(corrected)} acknowledged corrections are there")
    print(f"starts, by the version in use: {dict(sorted(versions.items()))}")


def fill(path: Path) -> None:
    with path.open("ab", buffering=0) as file:
        try:
            while file.write(bytes(4096)):
                pass
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise


def full_disk(args: argparse.Namespace) -> None:
    """Room then comes back a page at a time, so that each write in turn is the one that fails."""
    if shutil.disk_usage(args.work).total > LARGEST_SMALL_DISK:
        sys.exit(f"error: {args.work} is on a large disk, which this would fill")
    filler, spoken, refused = args.work / "filler", recordings(args.data), 0
    with started(args) as server:
        corrected = review(server, args.data, 30)
        version = server.learn()["version"]
        waiting = [(server.transcribe(audio)[0], text) for _, audio, text in spoken[: args.count or 12]]
        for pages, (name, text) in enumerate(waiting):
            fill(filler)
            with filler.open("r+b") as file:
                file.truncate(max(filler.stat().st_size - 4096 * pages, 0))
            try:
                server.correct(name, text)
                corrected[name] = text
            except openai.InternalServerError as error:
                refused, message = refused + 1, error.body["message"]
        fill(filler)
        check(server, args, corrected)
        with suppress(SystemExit):
            server.learn()
    fill(filler)
    with started(args) as server:
        if check(server, args, corrected) != version:
            sys.exit("error: the version changed")
        filler.unlink()
        for name, text in waiting:
            server.correct(name, text)
        check(server, args, corrected | dict(waiting))
    print(
        f"{refused} of {len(waiting)} corrections were refused"
        + (f", the last with: {message}" if refused else "")
    )
    print(f"it started on the full disk with version {version} and all {len(corrected)} corrections")


def main() -> None:
    cases = {"latency": latency, "load": load, "kills": kills, "full-disk": full_disk}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("model")
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--language")
    parser.add_argument("--count", type=int, help="of clips, requests, kills or corrections")
    parser.add_argument("--log", type=Path, help="a file for the servers' messages")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        args.work = Path(folder)
        cases[args.case](args)


if __name__ == "__main__":
    main()
