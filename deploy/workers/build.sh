#!/usr/bin/env bash
# Builds the JavaScript worker, an ES module with its types, in target/deploy/workers.
set -euo pipefail

cd "$(dirname "$0")/../.."
builds="${OSN_TOOL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/osn-tools}/builds"
output=target/deploy/workers

# Relaxed SIMD is left off, since Node 20 cannot load it.
RUSTFLAGS=-Ctarget-feature=+simd128 tools/wasm-toolchain.sh cargo build --quiet --locked --release \
    --manifest-path functions/js/Cargo.toml --target wasm32-unknown-unknown --target-dir "$builds/wasm"
cargo run --quiet --locked --manifest-path tools/js-bindings/Cargo.toml --target-dir "$builds/tools" -- \
    "$builds/wasm/wasm32-unknown-unknown/release/osn_js.wasm" "$output"
# Those are the types of the module's raw exports, and would hide that Workers import it compiled.
rm "$output/osn_bg.wasm.d.ts"

cp functions/js/module/package.json "$output"
cd functions/js
[[ node_modules/.package-lock.json -nt package-lock.json ]] || npm ci --silent --no-audit --no-fund
node_modules/.bin/tsc
echo "built $output"
