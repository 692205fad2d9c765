#!/bin/sh
# Builds the image and solves in it, with no Docker engine and no registry.
# Run it as root on Debian, with the packages buildah and debootstrap.
set -eu
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
buildah() {
    command buildah --storage-driver vfs --root "$scratch/images" --runroot "$scratch/run" "$@"
}

# A base of our own stands in for Debian's image. It trusts what this host trusts.
debootstrap --variant=minbase trixie "$scratch/root" >/dev/null
bundle=/usr/local/share/host-certificates.pem
cp /etc/ssl/certs/ca-certificates.crt "$scratch/root$bundle"
base=$(buildah from scratch)
buildah add --quiet "$base" "$scratch/root" /
buildah config --env PATH=/usr/sbin:/usr/bin --env CURL_CA_BUNDLE=$bundle \
    --env MAMBA_SSL_VERIFY=$bundle "$base"
buildah commit --quiet "$base" localhost/base

buildah build --isolation chroot --pull-never --build-arg BASE=localhost/base \
    --file containers/Dockerfile --tag localhost/hdg-burgers .
container=$(buildah from --pull-never localhost/hdg-burgers)
install -d -m 1777 "$scratch/work"
install -d -m 755 "$scratch/cache"
run() { buildah run --isolation chroot --volume "$scratch/work:/work" "$@"; }

echo "As the image's user, on 2 ranks"
run "$container" -- sh -ec 'hdg-burgers new && mpirun -n 2 hdg-burgers run case.toml --quiet'
test -s "$scratch/work/results/solution.png"

echo "As an unknown user with a read-only /cache, as under Apptainer"
run --user 4321:4321 --volume "$scratch/cache:/cache:ro" "$container" -- sh -ec '
    mpirun -n 2 hdg-burgers doctor
    mpirun -n 2 hdg-burgers run case.toml --quiet --set output.directory=other'
test -s "$scratch/work/other/solution.png"
echo "The image works."
