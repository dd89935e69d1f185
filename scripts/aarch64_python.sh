#!/usr/bin/env bash
# Make FOLDER/bin/python: Debian's Python for aarch64 under emulation, with the wheels that this project's tests need.
# It is only unpacked, so it needs no root and changes nothing on the system.
set -euo pipefail
for tool in qemu-aarch64-static aarch64-linux-gnu-gcc; do
    command -v $tool >/dev/null ||
        { echo "error: $tool is missing; run: apt install qemu-user-static gcc-aarch64-linux-gnu libc6-dev-arm64-cross" >&2; exit 2; }
done
mkdir -p "$1"/{apt/lists/partial,apt/archives/partial,bin,root}
folder=$(realpath "$1")
cd "$(dirname "$0")/.."

touch "$folder/apt/status"
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
     -o Dir::State="$folder/apt" -o Dir::State::status="$folder/apt/status" -o Dir::Cache="$folder/apt")
"${apt[@]}" update
"${apt[@]}" install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
for package in "$folder"/apt/archives/*.deb; do dpkg-deb -x "$package" "$folder/root"; done
[ -e "$folder/root/lib" ] || ln -s usr/lib "$folder/root/lib"

# With -0, sys.executable is this script, so the programs that a test starts are emulated too.
cat >"$folder/bin/python" <<EOF
#!/bin/sh
PYTHONHOME="$folder/root/usr" exec qemu-aarch64-static -cpu cortex-a72 -L "$folder/root" -0 "\$0" "$folder/root/usr/bin/python3" "\$@"
EOF
chmod +x "$folder/bin/python"

version=$("$folder/bin/python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
packages=$folder/root/usr/lib/python3/dist-packages
install() {
    "${PYTHON:-python3}" -m pip install -q --upgrade --target "$packages" --python-version "$version" \
        --only-binary :all: --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 "$@"
}
install setuptools Cython packaging
# The project's own metadata says what else it needs.
"$folder/bin/python" setup.py -q egg_info --egg-base "$packages"
"$folder/bin/python" - >"$folder/requirements.txt" <<'EOF'
from importlib.metadata import requires

from packaging.requirements import Requirement

for need in map(Requirement, requires("startracker_ros")):
    if not need.marker or need.marker.evaluate({"extra": "test"}):
        print(f"{need.name}{need.specifier}")
EOF
install -r "$folder/requirements.txt"
