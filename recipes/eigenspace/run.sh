#!/usr/bin/env bash
# Eigenspace MLLR (Chen, Liao, Wang and Lee) on the learners, whose 125 training speakers span the space.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args eigenspace "$@"
use_learners
paper=(--config "$conf/chen.toml")
sizes=(1 3 10)

if stage 1 "Train, and build the eigenspaces"; then
    train_learners "${sizes[@]}"
    statistics learners/train train
    step "$exp/space.h5" asrtk build-eigenspace "$model" "$exp/train.stats.h5" "$exp/space.h5"
    step "$exp/paper_space.h5" asrtk build-eigenspace "$model" "$exp/train.stats.h5" "$exp/paper_space.h5" "${paper[@]}"
fi

if stage 2 "The paper's Table 1"; then
    table "MLLR with and without the eigenspace" learners/test sentences
    baseline unadapted
    for sentences in "${sizes[@]}"; do
        statistics "learners/adapt_$sentences" "$sentences/first"
        for form in diagonal full; do
            estimate mllr "$sentences/first" "$sentences/$form" --form $form
            evaluate $form "$sentences" "$sentences/$form"
        done
        estimate mllr "$sentences/first" "$sentences/paper" --eigenspace "$exp/paper_space.h5" "${paper[@]}"
        evaluate "eigenspace, the paper's settings" "$sentences" "$sentences/paper"
        estimate mllr "$sentences/first" "$sentences/eigenspace" --eigenspace "$exp/space.h5"
        evaluate eigenspace "$sentences" "$sentences/eigenspace"
    done
fi

if stage 3 "The paper's Table 2"; then
    table "The eigenspace alone, from three sentences" learners/test eigen-matrices
    baseline unadapted
    for count in 10 30 50; do
        estimate mllr 3/first "3/alone_$count" --eigenspace "$exp/paper_space.h5" "${paper[@]}" \
            --smoothing none --directions $count
        evaluate "the paper's settings" $count "3/alone_$count"
    done
fi

if stage 4 "Report"; then
    finish "speechocean762: 630 test utterances of 63 speakers. Settings are the defaults, or conf/chen.toml" \
        "where a row says so. Diagonal and full MLLR have our priors and regression classes." "$prompts_note"
fi
