#!/usr/bin/env bash
# Runs a script of this folder with the pinned peers, which are installed outside the tree on first use.
set -euo pipefail
here=$(dirname "$0")

venv="${OSN_TOOL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/osn-tools}/peers"
installed="$venv/installed-$(cksum <"$here/peers.txt" | tr ' ' -)"
if [[ ! -e $installed ]]; then
    [[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet --requirement "$here/peers.txt" >&2
    touch "$installed"
fi
OSN_TOOL_CACHE=$(dirname "$venv") exec "$venv/bin/python" "$here/$1" "${@:2}"
