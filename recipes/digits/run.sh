#!/usr/bin/env bash
# A digit recogniser trained on two American speakers, adapted to four with accents.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args digits "$@"
use_digits

if stage 1 "Train"; then
    train_digits
    step "$exp/tree.h5" asrtk build-tree "$model" "$exp/tree.h5"
fi

if stage 2 "Adapt by each method, on three draws of each size"; then
    table "Adaptation with transcripts" digits/test tokens
    baseline unadapted
    for tokens in 1 5 10 20 40 100; do
        for draw in 0 1 2; do
            set=digits/adapt_${tokens}_$draw at=${tokens}_$draw
            features "$set" --like "$model"
            statistics "$set" "$at/first"
            for method in map smap; do
                estimate smap "$at/first" "$at/$method" --tree "$exp/tree.h5" --method $method
                evaluate "${method^^}" "$tokens" "$at/$method"
            done
            for form in bias diagonal block full; do
                estimate mllr "$at/first" "$at/$form" --tree "$exp/tree.h5" --form $form
                evaluate "MLLR, $form" "$tokens" "$at/$form"
            done
            statistics "$set" "$at/second" --adaptation "$exp/$at/full.h5"
            estimate smap "$at/second" "$at/both" --tree "$exp/tree.h5" --adaptation "$exp/$at/full.h5"
            evaluate "MLLR, then SMAP" "$tokens" "$at/both"
            automatic "$set" "$at/automatic"
            evaluate "asrtk adapt" "$tokens" "$at/automatic"
        done
    done
fi

if stage 3 "Report"; then
    estimate smap 10_0/first 10_0/shown --tree "$exp/tree.h5" --movements "$exp/tree.tsv"
    finish "Free Spoken Digit Dataset: trained on jackson and theo; 1,000 test tokens of four other speakers." \
        "Three draws of the adaptation tokens are pooled. All settings are the defaults."
fi
