#!/usr/bin/env bash
# Builds the HTTP component, composed with the committed kernels, in target/deploy/spin:
#
#     osn-spin.wasm   for Spin; it reads its settings from Spin's variables
#     osn-wasi.wasm   for any other WASI HTTP host; it reads them from the environment
set -euo pipefail

cd "$(dirname "$0")/../.."
builds="${OSN_TOOL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/osn-tools}/builds"
output=target/deploy/spin

if ! command -v wasm-tools >/dev/null; then
    echo "wasm-tools is missing: run 'tests/environment.sh deploy/spin/build.sh', which installs it" >&2
    exit 1
fi

build() {
    local name="$1" features="$2" handler="$output/handler.wasm"
    RUSTFLAGS=-Ctarget-feature=+simd128 tools/wasm-toolchain.sh cargo build --quiet --locked --release \
        --manifest-path functions/spin/Cargo.toml --features "$features" \
        --target wasm32-wasip2 --target-dir "$builds/wasm"
    # The composer takes a component's name from its file, and allows no underscore in it.
    cp "$builds/wasm/wasm32-wasip2/release/osn_spin.wasm" "$handler"
    wasm-tools compose "$handler" --definitions functions/runtime/component/kernels.wasm --output "$output/$name"
    rm "$handler"
}

mkdir -p "$output"
build osn-spin.wasm spin-variables
build osn-wasi.wasm ""
echo "built $output"
