#!/bin/bash
# Sourced, from the root of the checkout, by the tests that run other people's software around the binary.

tools=${XDG_CACHE_HOME:-$HOME/.cache}/ringcache

# Installs pinned npm packages in a directory under $tools, unless they are already there.
npm_install() {
    local directory=$tools/$1
    shift
    [[ -f $directory/installed && $(<"$directory/installed") == "$*" ]] && return
    mkdir -p "$directory"
    npm install --prefix "$directory" --save-exact --ignore-scripts --no-audit --no-fund --loglevel error "$@"
    echo "$*" >"$directory/installed"
}

lint_javascript() {
    npm_install lint standard@17.1.2
    "$tools/lint/node_modules/.bin/standard" "$@"
}

# Builds the debug binary, unless RINGCACHE names another.
find_binary() {
    [[ -n ${RINGCACHE:-} ]] || cargo build --workspace
    RINGCACHE=$(realpath -e "${RINGCACHE:-${CARGO_TARGET_DIR:-target}/debug/ringcache}")
    export RINGCACHE
}
