#!/usr/bin/env bash
# PocketSphinx's English model adapted to learners, and decoded by asrtk. Needs the sphinx extra.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args stock "$@"
use_learners
model=en-us
search+=(--lexicon "$lexicon")

if stage 1 "With transcripts"; then
    prepare_learners
    features learners/test --like en-us
    table "Adaptation with transcripts" learners/test sentences
    decode learners/test unadapted --json "$exp/unadapted.json"
    record unadapted - unadapted
    word_errors probabilities "$exp/data/learners/test/text" "$exp/unadapted.json"
    for sentences in 1 2 3 5 10; do
        features "learners/adapt_$sentences" --like en-us
        automatic "learners/adapt_$sentences" "$sentences" --lexicon "$lexicon"
        evaluate "asrtk adapt" "$sentences" "$sentences"
    done
fi

if stage 2 "Without transcripts: Shinoda and Lee's setting, a native model and learners"; then
    subset learners/test third/test "s % 3 == 1"
    features third/test --like en-us
    table "Every third test speaker, without transcripts" third/test
    baseline third/unadapted
    for mode in utterance online; do
        decode third/test "third/$mode" --self-adapt $mode
        record $mode - "third/$mode"
        decode third/test "third/${mode}_smap" --self-adapt $mode --method smap --no-warp --no-channel
        record "$mode, SMAP alone" - "third/${mode}_smap"
    done
fi

if stage 3 "The user's terms and text, with the model's dictionary and trigram"; then
    subset learners/test part1/test "s % 5 == 1"
    features part1/test --like en-us
    search=()
    decode part1/test part1/unadapted
    with_terms decode
    with_writing decode
fi

if stage 4 "Speakers whom the model already suits"; then
    prepare an4
    # Each test speaker's odd utterances adapt, and the even ones test.
    for half in 0 1; do
        subset an4/test "an4/half$half" "n % 2 != $half"
        features "an4/half$half" --like en-us
    done
    lexicon=$exp/data/an4/lexicon.txt
    search=(--lm "$exp/data/an4/lm.arpa" --lexicon "$lexicon")
    table "AN4's test speakers" an4/half1
    baseline an4/unadapted
    automatic an4/half0 an4/adapted --lexicon "$lexicon"
    evaluate "asrtk adapt" - an4/adapted
fi

if stage 5 "Report"; then
    finish "PocketSphinx's en-us model on speechocean762: 630 test utterances of 63 speakers." \
        "Terms and text are tried on every fifth speaker. All settings are the defaults." "$prompts_note"
fi
