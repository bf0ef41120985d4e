# From this folder: gnuplot speed-up.gnuplot
# Draws the first table of performance.md.
set terminal pngcairo size 760,400 font ",11"
set output "speed-up.png"
set datafile separator "|"
set logscale x
set xrange [0.5:100]
set yrange [10.7:-0.7]
set xlabel "speed-up over the plain loop"
set xtics (1, 2, 5, 10, 20, 50)
set ytics scale 0
set grid xtics
unset key
rows = "< grep -E '\\| (projection|sequential) \\| [0-9]+ \\| [0-9]e-' performance.md"
plot rows using 7:0:(1):7:($0 - 0.35):($0 + 0.35):ytic(2) with boxxyerror fill solid noborder linecolor "#3b6ea8", \
     rows using 7:0:(sprintf("%.3g", $7)) with labels left offset 0.5,0
