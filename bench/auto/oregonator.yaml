# A relaxation oscillator whose jumps travel as fronts.
grid:
  x: {range: [0, 20], cells: 200}
equations:
  u: lap(u) + (u - u^2 - 1.4*v*(u - 0.002)/(u + 0.002))/0.01
  v: 0.6*lap(v) + u - v
initial: {u: 0.01 + 0.5*exp(-x^2), v: 0.01}
time: {end: 12}
