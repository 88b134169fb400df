# Patches that an oblique flow carries round a torus, by WENO5, while a bistable reaction keeps their edges sharp.
grid:
  x: {range: [0, 2], cells: 315, periodic: true}
  y: {range: [0, 1], cells: 159, periodic: true}
equations:
  u: 5e-4*lap(u) - dx(u) - 0.6*dy(u) + 20*u*(1 - u)*(u - 0.4)
initial:
  u: 0.5*(1 + tanh(8*(sin(pi*x)*sin(2*pi*y) + 0.3*cos(3*pi*x) - 0.4)))
space: {advection: weno5}
time: {end: 1}
