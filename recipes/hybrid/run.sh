#!/usr/bin/env bash
# A hybrid network on the learners, adapted by weight interpolation (Scanzio, Laface, Gemello and Mana).
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args hybrid "$@"
use_learners
gaussian=$model hybrid=$exp/hybrid.h5 paper=(--config "$conf/scanzio.toml")
sizes=(1 3 5 10)

# blend METHOD AMOUNT LAYERS SYSTEM [OPTION...]
blend() {
    step "$exp/$4.h5" asrtk interpolate "$model" "$exp/$3.h5" "$exp/$4.h5" "${@:5}"
    evaluate "$1" "$2" "$4"
}

# third SET: SET_third has every third speaker, which keeps the curves' many decodes short.
third() {
    subset "$1" "$1_third" "s % 3 == 1"
    features "$1_third" --like "$model"
}

# curves TITLE SET ENVIRONMENT: error against lambda, with both priors.
curves() {
    local prior sentences weight options at
    for prior in unadapted environment; do
        table "$1, LIN blended with the $prior network" "$2" lambda
        baseline "$2/unadapted"
        options=()
        [[ $prior == unadapted ]] || options=(--prior "$exp/$3.h5")
        [[ $prior == unadapted ]] || decode "$2" "$2/environment" --adaptation "$exp/$3.h5"
        for sentences in "${sizes[@]}"; do
            at=$2/$sentences
            record "$sentences sentences" 0 "$2/$prior"
            for weight in 0.3 0.7; do
                blend "$sentences sentences" $weight "$sentences/lin" "$at/${prior}_$weight" --weight $weight "${options[@]}"
            done
            decode "$2" "$at/alone" --adaptation "$exp/$sentences/lin.h5"
            record "$sentences sentences" 1 "$at/alone"
        done
    done
}

if stage 1 "Train"; then
    train_learners "${sizes[@]}"
    train_network learners/train "$hybrid"
fi

if stage 2 "Our defaults"; then
    table "Defaults: LIN and LHN, with lambda from the amount of speech" learners/test sentences
    model=$hybrid
    baseline learners/test/unadapted
    for sentences in "${sizes[@]}"; do
        with_text adapt-ann "learners/adapt_$sentences" "$exp/$sentences/layers.h5"
        blend interpolated "$sentences" "$sentences/layers" "$sentences/default"
    done
    evaluate "not interpolated" 10 10/layers
    evaluate "not interpolated" 1 1/layers
fi
model=$hybrid

if stage 3 "The paper's curves, on clean speech"; then
    for sentences in "${sizes[@]}"; do
        third "learners/adapt_$sentences"
        with_text adapt-ann "learners/adapt_${sentences}_third" "$exp/$sentences/lin.h5" "${paper[@]}"
    done
    # Each speaker's environment prior comes from the other test speakers' adaptation sentences.
    step "$exp/others.h5" asrtk adapt-ann "$model" "$exp/feats/learners/adapt_5_third.h5" \
        "$exp/data/learners/adapt_5_third/text" "$exp/others.h5" --environment --epochs 2 "${paper[@]}"
    third learners/test
    curves Microphone learners/test_third others
fi

if stage 4 "The same through a simulated telephone line"; then
    prepare telephone
    features telephone/dev_test --like "$model"
    third telephone/test
    # This prior comes from training speakers through the same line.
    step "$exp/line.h5" asrtk adapt-ann "$model" "$exp/feats/telephone/dev_test.h5" \
        "$exp/data/telephone/dev_test/text" "$exp/line.h5" --pool "${paper[@]}"
    curves "Simulated telephone line" telephone/test_third line
fi

if stage 5 "Training in one task and in four"; then
    table "The network trained in one task (unadapted), and in four whose weights are averaged" learners/test
    for shards in 1 4; do
        system=learners/test/unadapted
        if ((shards != ASRTK_SHARDS)); then
            system=shards_$shards
            model=$gaussian ASRTK_SHARDS=$shards train_network learners/train "$exp/$system.h5"
            model=$exp/$system.h5 decode learners/test "$system"
        fi
        record "$( ((shards == 1)) && echo unadapted || echo "four shards")" - "$system"
    done
    model=$gaussian decode learners/test gaussian
    record "Gaussian model" - gaussian
fi

if stage 6 "How often to average, on training speakers set aside"; then
    subset learners/dev_train learners/dev_quarter "n % 4 == 0"
    for set in dev_quarter dev_test; do features "learners/$set" --like "$gaussian"; done
    table "Networks from 500 sentences, on training speakers set aside" learners/dev_test
    for row in "1 1600000 one task" "4 1600000 four shards, one round an epoch" "4 26000 four shards, eight rounds"; do
        read -r shards frames method <<<"$row"
        system=dev/${shards}_$frames options=()
        ((shards == 1)) || options=(--round-frames "$frames")
        model=$gaussian ASRTK_SHARDS=$shards train_network learners/dev_quarter "$exp/$system.h5" "${options[@]}"
        model=$exp/$system.h5 decode learners/dev_test "$system"
        record "$method" - "$system"
    done
fi

if stage 7 "Report"; then
    finish "speechocean762: 630 test utterances of 63 speakers. The line is simulated: 300-3,400 Hz, noise at" \
        "20 dB, 8 kHz mu-law; speakers always adapt on clean speech." \
        "The curves follow conf/scanzio.toml, on every third speaker." "$prompts_note"
fi
