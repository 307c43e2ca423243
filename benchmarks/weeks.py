"""Dictate and correct in rounds through `asrtk serve`, and transcribe a test set after each round.

OUT gets the speaker's folder, ROUND.hyp from round 0 on, final.hyp, and a table, rounds.txt.
"""

import argparse
import random
import shutil
import time
from pathlib import Path

from running_server import RunningServer, recordings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    for name in ("dictated", "test", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--language")
    parser.add_argument("--round", type=int, default=50, help="sentences in each")
    parser.add_argument(
        "--wrong-every",
        type=int,
        metavar="N",
        help="one correction in each N is wrong: in turn, another sentence's text, and the uncorrected one",
    )
    parser.add_argument("--final-only", action="store_true", help="test after the last round alone")
    args = parser.parse_args()
    folder, dictated = args.out / "speaker", recordings(args.dictated)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    rows = ["round  sentences  version  kilobytes  seconds  outcome"]

    # At a fixed pace they would fall in step with the sentences that the server holds out.
    chance, every = random.Random(0), args.wrong_every
    wrong = {first + chance.randrange(every) for first in range(0, len(dictated), every)} if every else set()

    def correction(number: int, heard: str) -> str:
        if number not in wrong:
            return dictated[number][2]
        other = dictated[(number + len(dictated) // 2) % len(dictated)][2]
        return heard if heard and number // args.wrong_every % 2 else other

    with RunningServer.of_asrtk(args.model, folder, args.language) as server:

        def test(*names: object) -> None:
            lines = [f"{name} {server.transcribe(audio)[1]}\n" for name, audio, _ in recordings(args.test)]
            for name in names:
                (args.out / f"{name}.hyp").write_text("".join(lines))

        if not args.final_only:
            test(0)
        for count, first in enumerate(range(0, len(dictated), args.round), 1):
            stop = min(first + args.round, len(dictated))
            for number in range(first, stop):
                name, heard = server.transcribe(dictated[number][1])
                server.correct(name, correction(number, heard))
            began = time.monotonic()
            status, file = server.learn(), folder / "adaptation.h5"
            size = file.stat().st_size if file.exists() else 0
            rows.append(
                f"{count:5}  {stop:9}  {status['version']:7}  {size / 1e3:9.0f}"
                f"  {time.monotonic() - began:7.0f}  {status['last_learning']['message']}"
            )
            (args.out / "rounds.txt").write_text("\n".join(rows) + "\n")
            if stop == len(dictated):
                test(count, "final")
            elif not args.final_only:
                test(count)


if __name__ == "__main__":
    main()
