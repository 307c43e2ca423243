#!/usr/bin/env bash
# Unsupervised SMAP (Shinoda and Lee) on the learners, clean and through a simulated telephone line.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args unsupervised "$@"
use_learners
paper=(--config "$conf/shinoda.toml")

# channel NAME SET SENTENCES...: the paper's Tables 1 and 3, or 2 and 3.
channel() {
    local mode sentences
    table "$1, without transcripts" "$2"
    baseline "$2/unadapted"
    decode "$2" "$2/paper" --self-adapt utterance --tree "$exp/paper_tree.h5" "${paper[@]}"
    record "utterance, the paper's settings" - "$2/paper"
    for mode in utterance online speaker; do
        decode "$2" "$2/$mode" --self-adapt $mode
        record $mode - "$2/$mode"
    done
    table "$1, after adaptation on clean transcribed sentences" "$2" sentences
    baseline "$2/unadapted"
    for sentences in "${@:3}"; do
        decode "$2" "$2/supervised_$sentences" --adaptation "$exp/$sentences/smap.h5"
        record supervised "$sentences" "$2/supervised_$sentences"
        decode "$2" "$2/both_$sentences" --adaptation "$exp/$sentences/smap.h5" --self-adapt utterance
        record "supervised, then utterance" "$sentences" "$2/both_$sentences"
    done
}

if stage 1 "Train, and adapt with transcripts"; then
    train_learners 1 10
    step "$exp/paper_tree.h5" asrtk build-tree "$model" "$exp/paper_tree.h5" "${paper[@]}"
    for sentences in 1 10; do
        statistics "learners/adapt_$sentences" "$sentences/first"
        estimate smap "$sentences/first" "$sentences/smap"
    done
fi

if stage 2 "Microphone"; then
    channel Microphone learners/test 1 10
fi

if stage 3 "Simulated telephone line"; then
    prepare telephone
    features telephone/test --like "$model"
    channel "Simulated telephone line" telephone/test 10
fi

if stage 4 "Report"; then
    finish "speechocean762: 630 test utterances of 63 speakers. The line is simulated: 300-3,400 Hz, noise at" \
        "20 dB, 8 kHz mu-law. Settings are the defaults, or conf/shinoda.toml where a row says so." "$prompts_note"
fi
