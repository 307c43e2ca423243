# shellcheck shell=bash disable=SC2154
# The body of one task, wherever it runs. The script that lib.sh writes sets the variables and "$@".

fail() {
    echo "# $1"
    exit 1
}

exec </dev/null >>"$log" 2>&1
cd "$here" || exit 1
if [[ -n $capture ]]; then
    trap 'rm -f -- "$out.$$.tmp"' EXIT
    "$@" >"$out.$$.tmp" && mv -- "$out.$$.tmp" "$out"
else
    "$@"
fi || fail "failed with status $? on $HOSTNAME"
[[ -e $out ]] || fail "the command succeeded but did not write $out"
made=$("$python" -I -S "$common/fingerprint.py" "$out") || exit 1
echo "$inputs $made" >"$stamp" || exit 1
echo "# done in $SECONDS s on $HOSTNAME"
