#!/usr/bin/env bash
# Runs every check and test. What they need is pinned, and installed outside the tree on first use.
set -euo pipefail
cd "$(dirname "$0")/.."

if [[ ${OSN_REQUIRE_TOOLS:-} != 1 ]]; then
    OSN_REQUIRE_TOOLS=1 exec tests/environment.sh tests/run.sh
fi
step() { printf '\n== %s (%d s)\n' "$1" "$SECONDS"; }

step "formatting and Python"
cargo fmt --all --check
ruff format --check --no-cache .
ruff check --no-cache .
mypy --cache-dir "$OSN_TOOL_CACHE/mypy" tests

step "the kernel component, built afresh"
mkdir -p target
tools/build-kernels.sh target/fresh-kernels.wasm

for script in tests/setup/*.sh tests/lint/*.sh; do
    step "$script"
    "$script"
done

# One optimised build of the dependencies serves the command, the tests and the benchmarks.
step "clippy"
cargo clippy --release --locked --all-targets -- -D warnings

step "tests"
cargo test --release --locked --no-fail-fast

# Another compiler builds other bytes from the same sources, so both builds are tested.
if ! cmp -s target/fresh-kernels.wasm functions/runtime/component/kernels.wasm; then
    step "the fresh component"
    OSN_TEST_COMPONENT="$PWD/target/fresh-kernels.wasm" cargo test --release --locked --test kernels
fi
step "passed"
