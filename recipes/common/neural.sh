# shellcheck shell=bash
# shellcheck disable=SC2154  # The recipe sets $model, and parse_recipe_args the paths.
# The moves of the recipes whose models hear audio. Source this instead of experiment.sh.
#
# The test speakers are dealt into five parts. Part 1, every fifth speaker by id, serves the costly rows.

# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "${BASH_SOURCE[0]}")/experiment.sh"

# shellcheck disable=SC2034  # For `finish`.
scoring=(--normalise)
_STEPS_A_ROUND=250 # about, for one task of a large group

prepare_parts() {
    local part set
    prepare_learners
    prepare an4
    for part in 1 2 3 4 5; do
        for set in test adapt_10; do subset "learners/$set" "part$part/$set" "s % 5 == $part % 5"; done
    done
}

# hear SET SYSTEM [OPTION...]
hear() {
    sharded "$exp/$2.hyp" asrtk decode "$model" "$exp/data/$1" "$exp/$2.hyp" "${search[@]}" "${@:3}"
}

# adapted ADAPT_SET TEST_SET SYSTEM [OPTION...]
adapted() {
    sharded "$exp/$3.h5" asrtk adapt "$model" "$exp/data/$1" "$exp/$3.h5" "${search[@]}" "${@:4}"
    hear "$2" "$3" --adaptation "$exp/$3.h5"
}

# layers SET SYSTEM [OPTION...]
layers() {
    step "$exp/$2.h5" asrtk adapt-ann "$model" "$exp/data/$1" "$exp/data/$1/text" "$exp/$2.h5" "${search[@]}" "${@:3}"
}

# pooled SET SYSTEM [OPTION...]: one set of layers for all speakers. Shards are averaged after each round,
# which is a step of its own, so a rerun goes on from the last.
pooled() {
    local data=$exp/data/$1 rounds round out start=()
    if ((ASRTK_SHARDS == 1)); then
        layers "$@" --pool
        return
    fi
    rounds=$((2 + $(wc -l <"$data/text") / (ASRTK_SHARDS * _STEPS_A_ROUND)))
    for ((round = 1; round <= rounds; round++)); do
        out=$exp/$2.rounds/$round.h5
        ((round < rounds)) || out=$exp/$2.h5
        sharded "$out" asrtk adapt-ann "$model" "$data" "$data/text" "$out" "${search[@]}" "${@:3}" \
            --pool --round "$round/$rounds" "${start[@]}"
        start=(--prior "$out")
    done
}

# ten_sentences PART...
ten_sentences() {
    local part
    for part; do
        hear "part$part/test" "part$part/unadapted"
        adapted "part$part/adapt_10" "part$part/test" "part$part/10"
    done
}

# with_prior CONDITION: the group is the training sentences that meet it, as in `subset`.
with_prior() {
    subset learners/train group "$1"
    pooled group prior
    hear part1/test part1/prior --adaptation "$exp/prior.h5"
    adapted part1/adapt_10 part1/test part1/prior_10 --prior "$exp/prior.h5"
    table "Every fifth test speaker" part1/test sentences
    record "a group's prior" - part1/prior
    record "asrtk adapt --prior" 10 part1/prior_10
}

all_speakers() {
    local system
    ten_sentences 2 3 4 5
    for system in unadapted 10; do sort "$exp"/part?/"$system.hyp" >"$exp/$system.hyp"; done
    table "All test speakers" learners/test
    record unadapted - unadapted
    record "asrtk adapt, ten sentences" - 10
}
