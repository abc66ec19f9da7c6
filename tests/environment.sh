#!/usr/bin/env bash
# Runs a command with the pinned Python tools of tests/requirements on its PATH:
#
#     tests/environment.sh python tests/benchmarks/peers.py
#
# They are installed on first use, outside the tree.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export OSN_TOOL_CACHE="${OSN_TOOL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/osn-tools}"
export AWS_EC2_METADATA_DISABLED=true
venv="$OSN_TOOL_CACHE/venv"

[[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
for requirements in "$here"/requirements/*.txt; do
    installed="$venv/installed-$(cksum <"$requirements" | tr ' ' -)"
    if [[ ! -e $installed ]]; then
        "$venv/bin/pip" install --quiet --requirement "$requirements" >&2
        touch "$installed"
    fi
done
export PATH="$venv/bin:$PATH"
exec "$@"
