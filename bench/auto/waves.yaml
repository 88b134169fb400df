# Undamped nonlinear waves, at a tight tolerance.
grid:
  x: {range: [0, 40], cells: 400, periodic: true}
equations:
  u: v
  v: lap(u) - sin(u)
initial: {u: 3*exp(-(x - 20)^2/4), v: 0}
time: {end: 100, rtol: 1e-9}
