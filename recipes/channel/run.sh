#!/usr/bin/env bash
# Shinoda and Lee in conditions like theirs: a model of men, without mean removal, hears a narrow channel.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args channel "$@"
search=(--lm "$exp/data/channel/lm.arpa")
paper=(--config "$conf/shinoda.toml")
growing=(--tau 5 --tau-growth 10)

# use PART TITLE: start a table for dev or test, with its model.
use() {
    part=$1 model=$exp/$1/model.h5
    table "$2" "channel/$part"
    baseline "$part/unadapted"
}

# self_adapted METHOD SYSTEM OPTION...
self_adapted() {
    decode "channel/$part" "$part/$2" --self-adapt utterance "${@:3}"
    record "$1" - "$part/$2"
}

# smap METHOD SYSTEM OPTION...: the paper's method on its tree, but for these options.
smap() {
    self_adapted "$@" --tree "$exp/$part/tree.h5" "${paper[@]}"
}

if stage 1 "Train"; then
    prepare channel
    for pair in dev:dev_train test:train; do
        part=${pair%:*} set=channel/${pair#*:} model=$exp/${pair%:*}/model.h5
        features "$set"
        train "$set" "$model" --lexicon "$exp/data/channel/lexicon.txt" --no-lda --normalisation none
        step "$exp/$part/tree.h5" asrtk build-tree "$model" "$exp/$part/tree.h5" "${paper[@]}"
        features "channel/$part" --like "$model"
    done
fi

if stage 2 "Choose the priors"; then
    use dev "SMAP's priors, on training speakers set aside"
    for tau in 5 50 200; do smap "tau $tau" "$tau" --tau $tau; done
    for levels in 1 2 4; do smap "tau 5, stopping at level $levels" "to_$levels" --tau 5 --levels $levels; done
    for growth in 3 10 30; do smap "tau 5, times $growth a level" "by_$growth" --tau 5 --tau-growth $growth; done
fi

if stage 3 "The paper's Tables 1 and 2"; then
    use test "Each utterance adapts to itself"
    smap "SMAP, the paper's settings (tau 50)" paper
    smap "SMAP, tau 5" 5 --tau 5
    smap "SMAP, tau 5, stopping above the leaves" to_4 --tau 5 --levels 4
    smap "SMAP, tau 5, the root alone" to_1 --tau 5 --levels 1
    smap "SMAP, tau 5, times 10 a level" growing "${growing[@]}"
    smap "the same, three rounds" rounds "${growing[@]}" --rounds 3
    self_adapted "SMAP, tau 50, on our deeper tree" deep "${paper[@]}"
    self_adapted "SMAP, tau 5, times 10 a level, on our deeper tree" deep_growing "${paper[@]}" "${growing[@]}"
    self_adapted "MLLR in the eigenspace" mllr --no-channel --no-warp
    self_adapted "the defaults" defaults
fi

if stage 4 "Jang, Jin and Yoo's idea, on recognised sentences"; then
    for part in dev test; do
        for half in 0 1; do
            subset "channel/$part" "channel/${part}_$half" "n % 2 != $half"
            features "channel/${part}_$half" --like "$exp/$part/model.h5"
        done
        model=$exp/$part/model.h5
        table "SMAP from half of each $part speaker's speech, as recognised" "channel/${part}_1"
        baseline "$part/half/unadapted"
        weigh_recognised smap "channel/${part}_0" "$part/half" - none posterior best
    done
fi

if stage 5 "Report"; then
    finish "CMU's AN4 with its uniform unigram. Triphones of the 53 training men, without LDA or mean removal, hear" \
        "men and women through a simulated channel: 6 dB quieter, 300-3,400 Hz. No transcripts are used."
fi
