"""Phone error of guessed pronunciations, on a random twentieth of en-us's dictionary held out."""

import random
import time
from pathlib import Path

from rapidfuzz.distance import Levenshtein

from asrtk.engines.opening import open_model
from asrtk.language.guessing import Guesser
from asrtk.language.lexicon import Lexicon


def main() -> None:
    entries = open_model(Path("en-us")).lexicon.value.entries
    words = sorted(word for word in entries if word[0] not in "<[")
    held_out = set(random.Random(0).sample(words, len(words) // 20))
    lexicon = Lexicon({word: entries[word] for word in words if word not in held_out})
    for label in ("first use", "once prepared"):
        start = time.process_time()
        guesser = Guesser(lexicon)
        guesser.guess("asrtk")
        print(f"{label}: {time.process_time() - start:.2f} CPU s")
    errors = phones = wrong = 0
    for word in held_out:
        guess = next(iter(guesser.guess(word)), ())
        distance, length = min(
            (Levenshtein.distance(variant, guess), len(variant)) for variant in entries[word]
        )
        errors, phones, wrong = errors + distance, phones + length, wrong + (distance > 0)
    print(f"{len(held_out)} words: phone error {errors / phones:.2%}, word error {wrong / len(held_out):.2%}")


if __name__ == "__main__":
    main()
