#!/usr/bin/env bash
# Makes the folder .venv-wine, which holds Windows' own Python with hydrotune's dependencies, and a
# Wine prefix to run it in. test_windows.py uses it.
#
# It needs Debian on x86-64, root and micromamba.
set -euo pipefail
cd "$(dirname "$0")/../.."
folder=$PWD/.venv-wine

packages=(wine wine64 binutils-mingw-w64-x86-64)
if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
fi

if [ "$folder/installed" -nt pyproject.toml ] && [ "$folder/installed" -nt "$0" ]; then
  exit
fi
rm -rf "$folder"
mkdir "$folder"

micromamba create --yes --quiet --prefix "$folder/python" --platform win-64 --channel conda-forge python=3.11
python3 -m venv "$folder/uv"
"$folder/uv/bin/pip" install --quiet uv
"$folder/uv/bin/uv" pip install --quiet --compile-bytecode --python "$folder/uv/bin/python" \
  --python-platform windows --python-version 3.11 --target "$folder/python/Lib/site-packages" \
  --editable . 'ray[default]' pytest pytest-timeout pytest-xdist hypothesis

# Wine looks up outside addresses, so it gets a network namespace of its own.
# The tests use a virtual environment, as users do: its python.exe starts the real one as a child.
cd "$folder"
WINEPREFIX=$folder/prefix WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml=' unshare --net sh -c '
  wineboot --init && winecfg -v win10 &&
  wine python/python.exe -m venv --without-pip --system-site-packages venv &&
  wineserver --wait' </dev/null 2>&1 | cat

# Wine 8 lacks parts of the C library, and the source of random numbers that Rust's wheels use.
system=$folder/prefix/drive_c/windows/system32
cp --remove-destination "$folder/python/ucrtbase.dll" "$system"
printf 'LIBRARY bcryptprimitives\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$folder/random.def"
x86_64-w64-mingw32-ld --shared --entry 0 -o "$system/bcryptprimitives.dll" "$folder/random.def"

touch "$folder/installed"
