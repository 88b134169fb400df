# Spinodal decomposition and the first coarsening, from a few smooth waves.
grid:
  x: {range: [0, 2*pi], cells: 128, periodic: true}
  y: {range: [0, 2*pi], cells: 128, periodic: true}
equations:
  u: lap(u^3 - u - 0.01*lap(u))
initial:
  u: 0.1*sin(3*x)*sin(2*y) + 0.05*cos(5*x + 1)*sin(4*y) + 0.05*cos(x - 2*y)
space: {method: spectral}
time: {end: 1}
