#!/usr/bin/env bash
# Runs peers.py with the pinned peers, which are installed outside the tree on first use.
set -euo pipefail
cd "$(dirname "$0")"

venv="${OSN_TOOL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/osn-tools}/peers"
[[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --requirement peers.txt
exec "$venv/bin/python" peers.py "$@"
