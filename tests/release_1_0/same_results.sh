#!/usr/bin/env bash
# The files beside this one are those of release 1.0, and must not be edited.
# Runs one of its parameter files, and compares with what that release gave.
# Usage: same_results.sh NORM COMMAND...
set -euo pipefail
expected=$1
shift
"$@" "Output directory=" | awk -v expected="$expected" '
  /^norm of the last state/ { norm = $NF }
  END {
    print "norm " norm ", and " expected " in the release"
    exit (norm - expected) ^ 2 < (2e-6 * expected) ^ 2 ? 0 : 1
  }'
