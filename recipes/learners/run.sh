#!/usr/bin/env bash
# English read by Mandarin speakers, half of them children: train, then adapt on a few sentences.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args learners "$@"
use_learners

if stage 1 "Train"; then
    train_learners 1 2 3 5 10
fi

if stage 2 "Adapt"; then
    table "Adaptation with transcripts" learners/test sentences
    baseline unadapted
    for sentences in 1 3 10; do
        statistics "learners/adapt_$sentences" "$sentences/first"
        estimate smap "$sentences/first" "$sentences/smap" --movements "$exp/tree.tsv"
        evaluate SMAP "$sentences" "$sentences/smap"
    done
    for sentences in 1 2 3 5 10; do
        automatic "learners/adapt_$sentences" "$sentences/automatic"
        evaluate "asrtk adapt" "$sentences" "$sentences/automatic"
    done
fi

if stage 3 "A wrong word in every other sentence"; then
    table "Ten sentences, with a wrong word in every other one" learners/test
    baseline unadapted
    features learners/misread_10 --like "$model"
    automatic learners/misread_10 misread
    evaluate "asrtk adapt" - misread
fi

if stage 4 "Search settings"; then
    search_weights learners dev_test --lexicon "$lexicon"
fi

if stage 5 "Report"; then
    finish "speechocean762: 125 training speakers; 630 test utterances of 63 others. All settings are the defaults." \
        "$prompts_note"
fi
