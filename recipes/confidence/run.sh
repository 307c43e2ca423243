#!/usr/bin/env bash
# Confidence-weighted SMAP (Jang, Jin and Yoo) on the digits, with right and partly wrong transcripts.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args confidence "$@"
use_digits
paper=(--config "$conf/jang.toml")

# weighted METHOD TOKENS SET SYSTEM OPTION...: SMAP with the weights that these options give.
weighted() {
    with_text score-confidence "$3" "$exp/$4.tsv" "${@:5}"
    with_weights "$@"
}

with_weights() {
    statistics "$3" "$4" --confidence "$exp/$4.tsv"
    estimate smap "$4" "$4" --tree "$exp/tree.h5" "${paper[@]}"
    evaluate "$1" "$2" "$4"
}

# compare KIND TOKENS...
compare() {
    local tokens draw set at
    baseline unadapted
    for tokens in "${@:2}"; do
        for draw in 0 1 2; do
            at=$1_${tokens}_$draw set=digits/$1_${tokens}_$draw
            features "$set" --like "$model"
            statistics "$set" "$at/plain"
            estimate smap "$at/plain" "$at/plain" --tree "$exp/tree.h5" "${paper[@]}"
            evaluate SMAP "$tokens" "$at/plain"
            weighted "the paper's weights" "$tokens" "$set" "$at/paper" "${paper[@]}"
            weighted "the paper's, at equal mean" "$tokens" "$set" "$at/equal" "${paper[@]}" --equal-mean
            weighted "calibrated, at equal mean" "$tokens" "$set" "$at/calibrated" --equal-mean
            # One transform learns the accent, but has too few parameters to learn a wrong transcript.
            estimate mllr "$at/plain" "$at/mild" --classes 1 --form diagonal
            weighted "calibrated after MLLR, at equal mean" "$tokens" "$set" "$at/rescored" --equal-mean \
                --adaptation "$exp/$at/mild.h5"
            [[ $1 == wrong ]] || continue
            automatic "$set" "$at/unscreened" --no-screen
            evaluate "asrtk adapt --no-screen" "$tokens" "$at/unscreened"
            automatic "$set" "$at/automatic"
            evaluate "asrtk adapt" "$tokens" "$at/automatic"
        done
    done
}

if stage 1 "Train"; then
    train_digits
    step "$exp/tree.h5" asrtk build-tree "$model" "$exp/tree.h5" "${paper[@]}"
fi

if stage 2 "The paper's Table 1"; then
    table "Right transcripts" digits/test tokens
    compare adapt 5 10 100
fi

if stage 3 "A quarter of the transcripts wrong"; then
    table "A quarter of the transcripts wrong" digits/test tokens
    compare wrong 20
fi

if stage 4 "Low against high confidence"; then
    table "The 38 least and the 38 most confident of each speaker's 100 tokens" digits/test
    baseline unadapted
    for draw in 0 1 2; do
        set=digits/adapt_100_$draw at=adapt_100_$draw
        for part in low high; do
            step --stdout "$exp/$at/$part.tsv" "$python" "$recipes/confidence/split.py" \
                "$exp/$at/paper.tsv" "$exp/data/$set/utt2spk" $part 38
            with_weights "$part confidence" - "$set" "$at/$part"
        done
    done
fi

if stage 5 "asrtk adapt with right transcripts, and with none"; then
    table "asrtk adapt with right transcripts, and with none" digits/test tokens
    baseline unadapted
    for draw in 0 1 2; do
        for tokens in 10 20 100; do
            at=${tokens}_$draw
            features "digits/adapt_$at" --like "$model"
            untranscribed "digits/adapt_$at" "none/$at"
            evaluate "no transcripts" $tokens "none/$at"
        done
        relabelled "no transcripts: relabel" 100 "digits/adapt_100_$draw" "relabelled/$draw"
        automatic "digits/adapt_20_$draw" "right/$draw"
        evaluate "right transcripts" 20 "right/$draw"
        automatic "digits/adapt_20_$draw" "trusted/$draw" --no-screen
        evaluate "right transcripts, --no-screen" 20 "trusted/$draw"
    done
fi

if stage 6 "The paper's Table 1 again, with priors that are too weak"; then
    table "Right transcripts, with tau 1 and xi 1" digits/test tokens
    baseline unadapted
    for tokens in 5 10 100; do
        for draw in 0 1 2; do
            at=adapt_${tokens}_$draw
            # The paper's weights are all near 0.7, and 1 / 0.7 = 1.43.
            for row in "plain 1 SMAP" "paper 1 the paper's weights" "plain 1.43 SMAP, priors of 1.43"; do
                read -r from prior method <<<"$row"
                estimate smap "$at/$from" "$at/${from}_$prior" --tree "$exp/tree.h5" "${paper[@]}" \
                    --tau "$prior" --xi "$prior"
                evaluate "$method" $tokens "$at/${from}_$prior"
            done
        done
    done
fi

if stage 7 "Weights for the recogniser's own transcripts"; then
    train_swapped digits
    table "Recognised transcripts, with the speakers swapped: SMAP" swapped/test tokens
    baseline swapped/unadapted
    for draw in 0 1 2; do
        features "swapped/adapt_40_$draw" --like "$model"
        weigh_recognised smap "swapped/adapt_40_$draw" "swapped/$draw" 40 none margin best:0.{25,5,75}
    done
    use_digits
    table "Recognised transcripts: SMAP" digits/test tokens
    baseline unadapted
    for draw in 0 1 2; do
        features "digits/adapt_40_$draw" --like "$model"
        weigh_recognised smap "digits/adapt_40_$draw" "recognised/40_$draw" 40 none paper posterior margin best
        weigh_recognised smap "digits/adapt_100_$draw" "recognised/100_$draw" 100 none best
    done
    train_network digits/train "$exp/hybrid.h5"
    model=$exp/hybrid.h5
    table "Recognised transcripts: a hybrid's layers" digits/test tokens
    baseline hybrid/unadapted
    for draw in 0 1 2; do
        weigh_recognised ann "digits/adapt_40_$draw" "hybrid/$draw" 40 none margin best
    done
fi

if stage 8 "The paper's Figure 2, and the report"; then
    use_digits
    for speakers in train test; do
        with_text score-confidence "digits/$speakers" "$exp/confidence/${speakers}_speakers.tsv" "${paper[@]}"
        with_text score-confidence "digits/$speakers" "$exp/calibrated/${speakers}_speakers.tsv"
    done
    "$python" "$recipes/confidence/plot_weights.py" "$exp"/{confidence,calibrated} "$exp/weights.png"
    finish "Free Spoken Digit Dataset; three draws pooled. SMAP and its tree follow conf/jang.toml," \
        "except in the rows of asrtk adapt, relabel and recognised transcripts, which use the defaults." \
        "Weights of recognised words have a mean of 1; margin and best doubt half of them unless a row says otherwise."
fi
