# A relaxation oscillator on a tiny grid: slow, stiff drifts between fast jumps.
grid:
  x: {range: [0, 1], cells: 16}
equations:
  u: lap(u) + v
  v: lap(v) + 1000*(1 - u^2)*v - u
initial: {u: 2 + 0.1*cos(pi*x), v: 0}
time: {end: 5000}
