#!/usr/bin/env bash
# Installs the committed osn as a user would, away from this checkout and with no WebAssembly
# toolchain: from a git URL, and from the crates that `cargo package` builds. Then an outside crate
# trains through the packaged library. Arguments go to cargo, as in `--config profile.release.opt-level=0`.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$scratch/target}"
cd "$scratch"

trains() {
    "$1/bin/osn" generate cube --rows 500 --features 5 --seed 1 -o sample.csv
    "$1/bin/osn" train sample.csv --json | grep '"status":"converged"'
}

cargo install "$@" --locked --git "file://$repository" --root from-git osn
trains from-git

# The crates are not in a registry, so each finds the others through a patch.
git clone --quiet "$repository" checkout
parts=(osn-kernels osn-task osn-runtime)
(cd checkout && cargo package --quiet --no-verify --workspace --exclude osn-lambda --target-dir ../packaged)
mkdir .cargo
echo '[patch.crates-io]' >.cargo/config.toml
for crate in "${parts[@]}" osn; do
    mkdir "$crate"
    tar -xzf packaged/package/"$crate"-[0-9]*.crate -C "$crate" --strip-components 1
    [[ $crate == osn ]] || echo "$crate = { path = \"$crate\" }" >>.cargo/config.toml
done
rm -rf checkout

cargo install "$@" --path osn --root from-crates
trains from-crates

cargo new --quiet --vcs none outside
cp osn/examples/logistic.rs outside/src/main.rs
(cd outside && cargo add --quiet osn --path ../osn && cargo run "$@" --release | grep 'status *converged')
