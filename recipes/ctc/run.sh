#!/usr/bin/env bash
# wav2vec2 adapted to learners of English. Needs the neural extra, and about two CPU hours.
# shellcheck disable=SC2154  # parse_recipe_args sets $recipes and $python.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/neural.sh"
parse_recipe_args ctc "$@"
model=facebook/wav2vec2-base-960h

if stage 1 "Ten sentences"; then
    prepare_parts
    ten_sentences 1
    table "Every fifth test speaker" part1/test sentences
    record unadapted - part1/unadapted
    record "asrtk adapt" 10 part1/10
fi

if stage 2 "A group's prior"; then
    with_prior "n % 5 == s % 5"
fi

if stage 3 "With the prompts' bigram"; then
    table "Every fifth test speaker, with --lm" part1/test
    hear part1/test lm/unadapted --lm "$exp/data/learners/lm.arpa"
    record unadapted - lm/unadapted
    hear part1/test lm/10 --lm "$exp/data/learners/lm.arpa" --adaptation "$exp/part1/10.h5"
    record "asrtk adapt, ten sentences" - lm/10
fi

if stage 4 "One utterance, without its transcript"; then
    prepare telephone
    subset telephone/test part1/telephone "s % 5 == 1"
    table "Every fifth test speaker, through a simulated telephone line" part1/telephone
    hear part1/telephone telephone/unadapted
    record unadapted - telephone/unadapted
    hear part1/telephone telephone/utterance --self-adapt utterance
    record "--self-adapt utterance" - telephone/utterance
fi

if stage 5 "What a learner's adaptation does to native speakers"; then
    subset learners/adapt_10 first "s == 1"
    layers first an4/whole --pool
    step "$exp/an4/interpolated.h5" asrtk interpolate "$model" "$exp/an4/whole.h5" "$exp/an4/interpolated.h5"
    table "AN4's test speakers, under the first learner's adaptation" an4/test
    hear an4/test an4/unadapted
    record unadapted - an4/unadapted
    for system in whole interpolated; do
        hear an4/test "an4/$system" --adaptation "$exp/an4/$system.h5"
        record "$system" - "an4/$system"
    done
fi

if stage 6 "Probabilities, and the user's terms and text"; then
    hear part1/test part1/timed --json "$exp/part1/timed.json"
    word_errors probabilities "$exp/data/part1/test/text" "$exp/part1/timed.json"
    with_terms hear
    with_writing hear
fi

if stage 7 "All speakers"; then
    all_speakers
fi

if stage 8 "The training's settings, on training speakers"; then
    for set in dev_adapt_10 dev_test; do subset "learners/$set" "$set" "s % 4 == 2"; done
    step --stdout "$exp/settings.results" "$python" "$recipes/../benchmarks/training_settings.py" "$model" \
        "en:$exp/data/dev_adapt_10:$exp/data/dev_test"
fi

if stage 9 "Report"; then
    finish "$model on speechocean762: 630 test utterances of 63 speakers, or 130 of 13." \
        "Decoding is greedy unless a table says otherwise. The group is 500 sentences of the 125 training speakers." \
        "The bigram holds all prompts, the test prompts too."
fi
