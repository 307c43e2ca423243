#!/usr/bin/env bash
# PocketSphinx's English model adapted to learners, and decoded by PocketSphinx itself.
# Needs the sphinx extra. SphinxTrain's rows need Debian's sphinxtrain, sphinxbase-utils and pocketsphinx.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args pocketsphinx "$@"
use_learners
model=en-us peers=$recipes/../benchmarks/peers data=$exp/data/learners

# in_pocketsphinx METHOD AMOUNT SYSTEM MODEL...: PocketSphinx uses one core, so it is sharded even locally.
in_pocketsphinx() {
    local ASRTK_SHARDS=$((ASRTK_SHARDS > 1 ? ASRTK_SHARDS : 2))
    sharded "$exp/$3.hyp" "$python" "$peers/pocketsphinx_decode.py" "${@:4}" "$data/test" "$lexicon" \
        "$data/lm.arpa" "$exp/$3.hyp" --lm-weight 10
    record "$1" "$2" "$3"
}

# ours METHOD SENTENCES SYSTEM [OPTION...]
ours() {
    sharded "$exp/$3.h5" asrtk adapt en-us "$data/adapt_$2" "$exp/$3.h5" --lexicon "$lexicon" "${@:4}"
    step "$exp/$3" asrtk export sphinx en-us "$exp/$3" --adaptation "$exp/$3.h5" --all-speakers
    in_pocketsphinx "$1" "$2" "$3" --per-speaker "$exp/$3"
}

if stage 1 "The stock model, and SphinxTrain's best recipe: MLLR, then MAP of the means"; then
    prepare_learners
    table "Decoded by PocketSphinx" learners/test sentences
    in_pocketsphinx unadapted - stock en-us
    for sentences in 10 3 1; do
        [[ -d /usr/lib/sphinxtrain ]] || { echo "SphinxTrain is not installed: leaving its rows out" >&2; break; }
        system=sphinxtrain_$sentences
        step "$exp/$system" "$python" "$peers/sphinxtrain_adapt.py" "$data/adapt_$sentences" "$lexicon" "$exp/$system"
        in_pocketsphinx SphinxTrain "$sentences" "$system" --per-speaker "$exp/$system"
    done
fi

if stage 2 "asrtk adapt"; then
    table "Decoded by PocketSphinx" learners/test sentences
    for sentences in 10 3 1; do ours "asrtk adapt" "$sentences" "asrtk_$sentences"; done
    ours "asrtk adapt --group (all 63 speakers' sentences)" 10 group_10 --group
fi

if stage 3 "Report"; then
    finish "PocketSphinx's en-us model on speechocean762: 630 test utterances of 63 speakers." \
        "PocketSphinx runs with language weight 10 and its default beams for every system." "$prompts_note"
fi
