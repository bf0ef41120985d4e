#!/usr/bin/env bash
# An example reads its parameter file as editors save it, and refuses what is
# ambiguous with the line. Usage: parameter_files.sh HEAT_PROGRAM
set -euo pipefail
heat=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

cat >plain.prm <<'END'
set Global refinements = 2
set Local refinements = 0
subsection Time stepping
  set Number of steps = 8
  set Final time = 0.5
  set Scheme = Crank_Nicolson
  set Method = GMRES
end
END
{ printf '\xef\xbb\xbf'; cat plain.prm; } >mark.prm
sed 's/$/\r/' mark.prm >windows.prm
tr '\n' '\r' <plain.prm >carriage_returns.prm
iconv -f UTF-8 -t UTF-16 plain.prm >utf16.prm

for file in plain mark windows carriage_returns utf16; do
  "$heat" $file.prm >output
  grep '25 unknowns, crank_nicolson' output
  grep '100%  t = 0.5 ' output
  grep 'method  *gmres' output
done
grep 'solution-8.vtu' output-heat/solution.pvd
test -s output-heat/solution-8.vtu

expect_refusal() {
  sed "$1" windows.prm >bad.prm
  if "$heat" bad.prm 2>message; then exit 1; fi
  grep -i "line <$2>" message
}
expect_refusal 's/0\.5/0,5/' 5
expect_refusal 's/of steps/of stps/' 4

sed 's/Final time = 0.5/Times = {0.1, 0.5}/' plain.prm >braces.prm
if "$heat" braces.prm 2>message; then exit 1; fi
grep 'Times.*Leave out the braces' message
