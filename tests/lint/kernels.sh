#!/usr/bin/env bash
# Lints the part of the kernels that only builds for WebAssembly.
set -euo pipefail
cd "$(dirname "$0")/../.."

RUSTFLAGS=-Ctarget-feature=+simd128,+relaxed-simd tools/wasm-toolchain.sh cargo-clippy clippy --quiet \
    --locked --package osn-kernels --features component --target wasm32-unknown-unknown \
    --profile wasm --target-dir target/wasm -- -D warnings
