# Nonlinear diffusion on one finely divided axis.
grid:
  x: {range: [0, 1], cells: 3000}
equations: {u: div((0.1 + u^2)*grad(u)) + u*(1 - u)}
initial: {u: 0.5 + 0.4*cos(3*pi*x)}
time: {end: 5}
