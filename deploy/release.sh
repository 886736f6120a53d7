#!/usr/bin/env bash
# Usage: deploy/release.sh FOLDER [BINARY]
# Writes a release archive for this host, and its SHA-256, into FOLDER. It builds the binary unless one is given.
set -euo pipefail

mkdir -p "${1:?Name the folder for the archive.}"
out="$(realpath "$1")"
binary="${2:+$(realpath "$2")}"
cd "$(dirname "$0")/.."
if [ -z "$binary" ]; then
    cargo build --release --locked
    binary="${CARGO_TARGET_DIR:-target}/release/smms"
fi

name="$("$binary" --version | tr ' ' -)-$(uname -m)-$(uname -s | tr '[:upper:]' '[:lower:]')"
stage="$(mktemp -d)"
trap 'rm -rf "$stage"' EXIT
mkdir -p "$stage/$name/completions" "$stage/$name/proto"
strip -o "$stage/$name/smms" "$binary"
cp -R README.md ARCHITECTURE.md CONTRIBUTING.md LICENSE-APACHE LICENSE-MIT deploy docs examples "$stage/$name"
cp -R proto/smms "$stage/$name/proto"
"$binary" completions bash >"$stage/$name/completions/smms.bash"
"$binary" completions zsh >"$stage/$name/completions/_smms"
"$binary" completions fish >"$stage/$name/completions/smms.fish"

tar --create --gzip --file "$out/$name.tar.gz" --directory "$stage" --owner=0 --group=0 "$name"
(cd "$out" && sha256sum "$name.tar.gz" >"$name.tar.gz.sha256")
echo "$out/$name.tar.gz"
