#!/usr/bin/env bash
# A group's prior for Whisper, trained in one task and in four whose weights are averaged.
# Needs the neural extra.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/neural.sh"
parse_recipe_args shards "$@"
model=openai/whisper-tiny search=(--language en)

if stage 1 "Data"; then
    prepare learners
fi

if stage 2 "Train and decode"; then
    subset learners/train group "n % 5 == s % 5"
    subset learners/test half "s % 2 == 1"
    table "A group's prior" half
    for row in "1:one task" "4:four shards"; do
        shards=${row%:*}
        ASRTK_SHARDS=$shards pooled group "p$shards"
        hear half "p$shards" --adaptation "$exp/p$shards.h5" --beam-size 1
        record "${row#*:}" - "p$shards"
    done
fi

if stage 3 "Report"; then
    finish "$model on speechocean762: 320 test utterances of 32 speakers, decoded greedily." \
        "The group is 500 sentences of the 125 training speakers."
fi
