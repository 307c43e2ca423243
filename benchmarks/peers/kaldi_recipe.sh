#!/usr/bin/env bash
# Kaldi's GMM recipe up to speaker-adaptive training, with one job. Its programs must be on PATH, and its
# steps and utils in $KALDI_EGS.
#     kaldi_recipe.sh train DIR STATES GAUSSIANS [lda]
#     kaldi_recipe.sh decode DIR [OPTION...]
# DIR holds the data directories train and test, the dictionary's folder dict, and lm.arpa.
set -euo pipefail
job=$1
cd -- "$2"
shift 2
ln -sfn "$KALDI_EGS/steps" "$KALDI_EGS/utils" .
mkdir -p conf
echo --use-energy=false >conf/mfcc.conf
export PATH=$PWD/utils:$PATH LC_ALL=C
: >path.sh

features() {
    steps/make_mfcc.sh --nj 1 "$1"
    steps/compute_cmvn_stats.sh "$1"
}

if [[ $job == train ]]; then
    features train
    utils/prepare_lang.sh dict '<UNK>' scratch lang
    steps/train_mono.sh --nj 1 train lang mono
    last=mono
    for next in deltas ${3:+lda_mllt} sat; do
        steps/align_si.sh --nj 1 train lang "$last" "$last.aligned"
        "steps/train_$next.sh" "$1" "$2" train lang "$last.aligned" "$next"
        last=$next
    done
else
    features test
    sed -n '/^\\data\\/,$p' lm.arpa | gzip >lm.gz
    utils/format_lm.sh lang lm.gz dict/lexicon.txt grammar
    utils/mkgraph.sh grammar sat graph
    steps/decode_fmllr.sh --nj 1 --skip-scoring true "$@" graph test sat/decode
    lattice-best-path --acoustic-scale=0.0667 'ark:gunzip -c sat/decode/lat.1.gz |' ark,t:- |
        utils/int2sym.pl -f 2- lang/words.txt >hyp
fi
