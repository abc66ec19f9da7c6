#!/usr/bin/env bash
# Builds the image of `osn serve` from the committed sources, with Podman or Docker.
#
#     deploy/container/build.sh [TAG]
set -euo pipefail

cd "$(dirname "$0")/../.."
if ! engine=$(command -v podman || command -v docker); then
    echo "neither podman nor docker is installed" >&2
    exit 1
fi
# An archive of HEAD keeps build folders, data and local secrets out of the image.
git archive HEAD | "$engine" build --file deploy/container/Containerfile --tag "${1:-osn}" -
