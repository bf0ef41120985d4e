# From this folder: gnuplot speed-up.gnuplot
# Draws the first table of performance.md.
set terminal pngcairo size 760,440 font ",11"
set output "speed-up.png"
set datafile separator "|"
set logscale x
set xrange [0.5:2000]
set yrange [12.7:-0.7]
set xlabel "speed-up over the plain loop"
set xtics (1, 3, 10, 30, 100, 300, 1000)
set ytics scale 0
set grid xtics
unset key
rows = "< grep -E '\\| (projection|sequential) \\| [0-9]+ \\| [0-9]e-' performance.md"
plot rows using 8:0:(1):8:($0 - 0.35):($0 + 0.35):ytic(2) with boxxyerror fill solid noborder linecolor "#3b6ea8", \
     rows using 8:0:(sprintf("%.3g", $8)) with labels left offset 0.5,0
