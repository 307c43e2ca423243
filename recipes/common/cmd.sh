# shellcheck shell=bash
# Where the recipes' commands run. Change the defaults here, or set the variables in the environment.

# local: on this machine. slurm: through sbatch, on nodes that share this file system.
: "${ASRTK_QUEUE:=local}"

# Parts to split each pass over the utterances into. Locally one is enough: asrtk uses every core.
if [[ $ASRTK_QUEUE == slurm ]]; then
    : "${ASRTK_SHARDS:=4}"
else
    : "${ASRTK_SHARDS:=1}"
fi

# Passed to sbatch, split at white space. For example: --partition=cpu --cpus-per-task=4 --mem=4G
: "${ASRTK_SBATCH_OPTIONS:=}"

# Seconds that the shared file system may take to show what a node has written.
: "${ASRTK_FILE_DELAY:=5}"
