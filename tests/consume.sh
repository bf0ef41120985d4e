#!/usr/bin/env bash
# Builds and runs a user's program outside the checkout, as Release and as Debug.
# Usage: consume.sh installed|deb|git BUILD_DIRECTORY
set -euo pipefail
how=$1
build=$(realpath "$2")
source=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -r "$source/tests/consumer" "$work/program"

types=(Release)
case $how in
  installed)
    cmake --install "$build" --prefix "$work/prefix"
    options=(-DCMAKE_PREFIX_PATH="$work/prefix")
    types+=(Debug)
    # The build has already optimised this program once; here it is the package that counts.
    echo 'add_compile_options(-O0 -g0)' >"$work/quick.cmake"
    options+=(-DCMAKE_PROJECT_INCLUDE="$work/quick.cmake")
    ;;
  deb)
    cpack --config "$build/CPackConfig.cmake" -G DEB -B "$work/package"
    dpkg-deb --field "$work"/package/*.deb Depends | grep libdeal.ii-dev
    dpkg-deb --extract "$work"/package/*.deb "$work/root"
    options=(-DCMAKE_PREFIX_PATH="$work/root/usr")
    ;;
  git)
    options=(-DPARADIAG_GIT_URL="file://$source"
      -DPARADIAG_GIT_TAG="$(git -C "$source" rev-parse HEAD)")
    ;;
  *)
    echo "Usage: $0 installed|deb|git BUILD_DIRECTORY" >&2
    exit 2
    ;;
esac

for type in "${types[@]}"; do
  cmake -S "$work/program" -B "$work/$type" -DCMAKE_BUILD_TYPE="$type" "${options[@]}"
  cmake --build "$work/$type" --parallel "$(nproc)"
  "$work/$type/my_program"
done
