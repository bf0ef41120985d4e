# From this folder, after ../build/examples/cantilever: gnuplot cantilever.gnuplot
set terminal pngcairo size 760,460 font ",11"
set output "cantilever.png"
set datafile separator ","
set key autotitle columnhead
table = "output-cantilever/sensors.csv"
set multiplot layout 2,1
set lmargin 10
set grid
set ylabel "tip (µm)"
plot table using (1e3 * $1):(1e6 * $2) with lines linewidth 2 linecolor "#3b6ea8" notitle
set xlabel "time (ms)"
set ylabel "acceleration (m/s²)"
set key above horizontal
plot table using (1e3 * $1):6 with lines linecolor "#3b6ea8" title "at the tip", \
     table using (1e3 * $1):5 with lines linecolor "#d08a2e" title "at 0.6 m", \
     table using (1e3 * $1):4 with lines linecolor "#4a9a5b" title "at 0.3 m"
unset multiplot
