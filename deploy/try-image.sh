#!/usr/bin/env bash
# Builds the image with buildah, without a container engine, and trains in it as its own user, with
# a read-only root and no network. Run it as root from the repository's root. Arguments go to
# `buildah build`, as in: deploy/try-image.sh --pull-never --build-arg BASE=localhost/bookworm
set -euo pipefail

buildah build --isolation chroot -f deploy/Dockerfile -t localhost/dhmm "$@" .
container=$(buildah from --pull-never localhost/dhmm)
trap 'buildah rm "$container" >/dev/null' EXIT
setting() { buildah inspect --type image --format "$1" localhost/dhmm; }
mapfile -t environment < <(setting '{{range .OCIv1.Config.Env}}{{println .}}{{end}}' | grep .)

unshare --mount --net bash -es "$(buildah mount "$container")" \
  "$(setting '{{.OCIv1.Config.User}}')" "${environment[@]}" <<'INSIDE'
root=$1 user=$2
shift 2
ip link set lo up
mount --bind "$root" "$root"
mount -o remount,bind,ro "$root"
mount -t tmpfs tmpfs "$root/tmp"
mount -t proc proc "$root/proc"
mount --rbind /dev "$root/dev"
chroot --userspec "$user" "$root" env -i -C /tmp "$@" sh -exc '
  test "$(id -u)" != 0
  grep " / ro[, ]" /proc/self/mountinfo
  python -c "import dhmm; dhmm.write_corpus(\"speech\", train_voices=6, utterances=8)"
  dhmm train speech/train model --lexicon speech/lexicon.txt --recipe mono --workers 2
  dhmm decode model speech/test decoded --workers 1
  dhmm score speech/test decoded/text
  test -n "$(find "$NUMBA_CACHE_DIR" -name "*.nbc")"
' </dev/null
INSIDE
