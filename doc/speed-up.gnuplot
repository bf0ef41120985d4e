# From this folder: gnuplot speed-up.gnuplot
# Draws rows of performance.md, of which it reads the name and the speed-up.
set terminal pngcairo size 760,570 font ",11"
set output "speed-up.png"
set logscale x
set xrange [0.2:300]
set yrange [] reverse
set offsets 0, 0, 0.4, 0.4
set xlabel "speed-up on two cores"
set xtics (0.3, 1, 3, 10, 30, 100)
set ytics scale 0
set grid xtics
set key at screen 0.97, 0.99 horizontal samplen 2 maxcols 2
set tmargin 2.5

names = '2D heat|Crank|load as|3D heat|recirc|moving|random|broadband|Allen|u.4|k.u|varying|assembled|stirred'
rows = "< awk -F ' *[|] *' '" . \
  "$2 ~ /^(" . names . ")/ && $9 ~ /projection|sequential/ { print n++ \"|\" $2 \"|\" $8 \"|loop\" } " . \
  "$3 ~ /^IDA/ { print 0.5 + n++ \"|\" $2 \"|\" $8 \"|IDA\" }' performance.md"
set datafile separator "|"
set termoption noenhanced
set style fill solid noborder
bar(rival) = strcol(4) eq rival ? column(3) : NaN
plot rows using (bar("loop")):1:(1):3:($1 - 0.35):($1 + 0.35):ytic(2) with boxxyerror \
       linecolor "#3b6ea8" title "over a tuned loop", \
     rows using (bar("IDA")):1:(1):3:($1 - 0.35):($1 + 0.35):ytic(2) with boxxyerror \
       linecolor "#d08a2e" title "over IDA", \
     rows using ($3 > 1 ? $3 : 1):1:(sprintf("%.2g", $3)) with labels left offset 0.5,0 notitle
