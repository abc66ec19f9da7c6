#!/usr/bin/env bash
# Installs the committed osn as a user would, away from this checkout and with no WebAssembly
# toolchain: from a git URL, and from the crates that `cargo package` builds. Then an outside crate
# trains through the packaged library, without the feature `cloud`.
# Set CARGO_TARGET_DIR to reuse built dependencies.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$scratch/target}"
cd "$scratch"

step() { printf '\n== %s (%d s)\n' "$1" "$SECONDS"; }
trains() {
    "$1/bin/osn" generate cube --rows 500 --features 5 --seed 1 -o sample.csv
    "$1/bin/osn" train sample.csv --json | grep '"status":"converged"'
}

step "from a git URL"
cargo install --locked --git "file://$repository" --root from-git osn
trains from-git

step "from the packaged crates"
git clone --quiet "$repository" checkout
(cd checkout && cargo package --no-verify --workspace --exclude osn-lambda --target-dir ../packaged)
rm -rf checkout
# The crates are not in a registry, so each finds the others through a patch.
mkdir .cargo
echo '[patch.crates-io]' >.cargo/config.toml
for archive in packaged/package/*.crate; do
    crate=$(basename "$archive")
    crate=${crate%%-[0-9]*}
    mkdir "$crate"
    tar -xzf "$archive" -C "$crate" --strip-components 1
    [[ $crate == osn ]] || echo "$crate = { path = \"$scratch/$crate\" }" >>.cargo/config.toml
done
cargo install --path osn --root from-crates
trains from-crates

step "an outside crate, without the cloud"
cargo new --quiet --vcs none outside
cp osn/host/examples/logistic.rs outside/src/main.rs
(cd outside && cargo add --quiet osn --path ../osn --no-default-features && cargo run | grep 'status *converged')

step "the command, without the cloud"
cp osn/host/src/main.rs outside/src/main.rs
(cd outside && cargo build)
"$repository/tests/without-cloud.sh" "$CARGO_TARGET_DIR/debug/outside"
step "passed"
