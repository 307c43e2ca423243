#!/usr/bin/env bash
# Whisper adapted to learners of English, and decoded by the runtimes that people use.
# Needs the neural extra, pywhispercpp and espeak-ng, about four CPU hours, and 8 GB of disk.
# shellcheck disable=SC2154  # parse_recipe_args sets $recipes and $python.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/neural.sh"
parse_recipe_args whisper "$@"
model=openai/whisper-base search=(--language en) here=$recipes/whisper

# in_runtime RUNTIME SET SYSTEM OUT: export part1/SYSTEM.h5, or the stock model, and decode there.
in_runtime() {
    local exported=$exp/exported/$1/$3 options=()
    [[ $3 == unadapted ]] || options=(--adaptation "$exp/part1/$3.h5" --all-speakers)
    step "$exported" asrtk export "$1" "$model" "$exported" "${options[@]}"
    step "$exp/$4.hyp" "$python" "$recipes/../benchmarks/peers/whisper_runtimes.py" "$1" "$exported" \
        "$exp/data/$2" "$exp/$4.hyp"
}

if stage 1 "Ten sentences"; then
    prepare_parts
    ten_sentences 1
    table "Every fifth test speaker" part1/test sentences
    record unadapted - part1/unadapted
    record "asrtk adapt" 10 part1/10
fi

if stage 2 "A group's prior"; then
    with_prior 1
fi

if stage 3 "In the runtimes, with their default settings"; then
    for runtime in faster-whisper whisper.cpp; do
        table "Every fifth test speaker, in $runtime" part1/test
        for row in "unadapted:unadapted" "10:ten sentences" "prior_10:a prior and ten sentences"; do
            in_runtime "$runtime" part1/test "${row%:*}" "$runtime/${row%:*}"
            record "${row#*:}" - "$runtime/${row%:*}"
        done
    done
fi

if stage 4 "Nothing else breaks"; then
    step "$exp/data/joined" "$python" "$here/join.py" "$exp/data/part1/test" "$exp/data/joined"
    table "Each of those speakers' sentences in one recording, in faster-whisper" joined
    for row in "unadapted:unadapted" "10:ten sentences"; do
        in_runtime faster-whisper joined "${row%:*}" "joined/${row%:*}"
        record "${row#*:}" - "joined/${row%:*}"
    done
    step --stdout "$exp/side_effects.results" "$python" "$here/side_effects.py" "$exp/data" "$exp/part1" \
        "$exp/joined" "$exp/exported/faster-whisper"
fi

if stage 5 "Other voices"; then
    prepare_parts
    subset learners/adapt_10 first "s == 1"
    table "AN4's test speakers, under the first learner's adaptation" an4/test
    hear an4/test an4/unadapted
    record unadapted - an4/unadapted
    step "$exp/first.h5" asrtk adapt "$model" "$exp/data/first" "$exp/first.h5" "${search[@]}"
    hear an4/test an4/adapted --adaptation "$exp/first.h5" --speaker "$(awk '{ print $2; exit }' "$exp/data/first/utt2spk")"
    record adapted - an4/adapted
    # AN4 is mostly spelt letters, and Whisper writes them joined or apart as it pleases.
    table "AN4's test speakers, with runs of capitals counted as spelt letters" an4/test
    for system in unadapted adapted; do
        step --stdout "$exp/an4/${system}_apart.hyp" "$python" "$recipes/common/word_errors.py" apart "$exp/an4/$system.hyp"
        record $system - "an4/${system}_apart"
    done
fi

if stage 6 "Less speech, and whisper-small"; then
    table "Every fifth test speaker" part1/test sentences
    subset learners/adapt_3 part1/adapt_3 "s % 5 == 1"
    adapted part1/adapt_3 part1/test part1/3
    record "asrtk adapt" 3 part1/3
    for set in test adapt_10; do subset "learners/$set" "few/$set" "s % 25 == 1"; done
    table "Three test speakers, with whisper-small" few/test
    model=openai/whisper-small hear few/test small/unadapted
    record unadapted - small/unadapted
    model=openai/whisper-small adapted few/adapt_10 few/test small/10
    record "asrtk adapt, ten sentences" - small/10
fi

if stage 7 "Terms, and those whom Whisper hears worst"; then
    with_terms hear
    # They are ranked on their adaptation sentences: ranking on the test would count luck as gain.
    subset learners/adapt_5 ranked "s % 5 == 1"
    hear ranked ranked
    asrtk score "$exp/data/ranked" "$exp/ranked.hyp" --normalise --json |
        "$python" "$here/worst_third.py" "$exp/data/part1/test" "$exp/data/worst"
    table "The third of those speakers whom Whisper hears worst" worst
    record unadapted - part1/unadapted
    record "asrtk adapt, ten sentences" - part1/10
fi

if stage 8 "The group's text, and an unrelated one"; then
    with_writing hear
fi

if stage 9 "All speakers"; then
    all_speakers
fi

if stage 10 "Report"; then
    finish "$model, told English, on speechocean762: every fifth test speaker is 13 of 63, with 130 utterances." \
        "Case, punctuation and the spelling of numbers do not count. The transcripts are in capitals." \
        "The group is all 2,500 sentences of the 125 training speakers."
fi
