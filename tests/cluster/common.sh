#!/bin/bash
# Sourced by the scripts of the test cluster.
# shellcheck disable=SC2034
here=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
repository=$(realpath "$here/../..")
work=$(realpath -m "${RINGCACHE_CLUSTER_DIR:-$HOME/.cache/ringcache/cluster}")
registry=10.99.0.1:5000

fail() {
    echo "$(basename "$0"): $*" >&2
    exit 1
}

# need PROGRAM...: stop unless all of these are installed.
need() {
    local program
    for program; do command -v "$program" >/dev/null || fail "$program is not on the PATH: see tests/cluster/README.md"; done
}

# Holds until the script ends, so that two builds never write the same files.
lock_work() {
    mkdir -p "$work"/{bin,stamps}
    exec 9>"$work/lock"
    flock --wait 3600 9 || fail "another build has held $work/lock for an hour"
}

# fresh NAME RECIPE: whether NAME was last made from this recipe.
fresh() { [ "$(cat "$work/stamps/$1" 2>/dev/null)" = "$2" ]; }
stamp() { echo "$2" >"$work/stamps/$1"; }
