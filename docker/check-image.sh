#!/usr/bin/env bash
# Builds the image from the last commit and tries it, with no container engine.
# Needs root, buildah and debootstrap. Usage: docker/check-image.sh [DEBIAN_MIRROR]
set -euo pipefail
cd "$(dirname "$0")/.."

readonly suite=bookworm
readonly ca_bundle=${PIP_CERT:-/etc/ssl/certs/ca-certificates.crt}

fail() {
  echo "Error: $*" >&2
  exit 1
}

configured_mirror() {
  apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' "Codename: $suite" | sed -n 1p
}

# A store of its own leaves the machine's images alone, and goes with the scratch directory.
buildah() {
  command buildah --root "$scratch/store" --runroot "$scratch/run" --storage-driver vfs "$@"
}

make_base() {
  local container
  container=$(buildah from scratch)
  debootstrap --variant=minbase --include=python3,python3-venv \
    "$suite" "$(buildah mount "$container")" "$mirror"
  buildah config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$container"
  buildah commit --quiet --rm "$container" notmf-base
}

# pip's variables reach the build as a mounted file, so that no layer keeps them.
pip_settings() {
  echo "[global]"
  echo "cert = /run/ca-bundle.crt"
  echo "index-url = ${PIP_INDEX_URL:-}"
  echo "extra-index-url = ${PIP_EXTRA_INDEX_URL:-}"
  echo "timeout = ${PIP_DEFAULT_TIMEOUT:-}"
}

build_image() {
  mkdir "$scratch/source"
  git archive HEAD | tar --extract --directory "$scratch/source"
  pip_settings | grep -v '= $' >"$scratch/pip.conf"
  # The OCI format has no health check.
  buildah build --isolation chroot --pull-never --format docker \
    --volume "$ca_bundle:/run/ca-bundle.crt:ro" --volume "$scratch/pip.conf:/etc/pip.conf:ro" \
    --build-arg BASE_IMAGE=localhost/notmf-base \
    --file "$scratch/source/docker/Dockerfile" --tag notmf "$scratch/source"
}

try_image() {
  local container config
  container=$(buildah from --pull-never localhost/notmf)
  config=$(buildah inspect --type image localhost/notmf)
  buildah run --isolation chroot "$container" -- python3 - "$config" <docker/try_image.py
}

((EUID == 0)) || fail "debootstrap needs root: run this with sudo."
for tool in buildah debootstrap; do
  type -P "$tool" >/dev/null || fail "$tool is missing: install Debian's package of that name."
done
mirror=${1:-$(configured_mirror)}
[[ $mirror ]] || fail "apt knows no mirror of Debian $suite: pass one as the argument."

scratch=$(mktemp --directory)
trap 'rm -rf --one-file-system "$scratch"' EXIT
chmod go+x "$scratch" # The image's user has to reach its root directory.

make_base
build_image
try_image
