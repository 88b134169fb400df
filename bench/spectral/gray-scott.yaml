# Self-replicating spots (Pearson 1993).
grid:
  x: {range: [0, 2.5], cells: 200, periodic: true}
  y: {range: [0, 2.5], cells: 200, periodic: true}
define:
  seed: exp(-80*((x - 1.2)^2 + 2*(y - 1.3)^2))
equations:
  u: 2e-5*lap(u) - u*v^2 + 0.03*(1 - u)
  v: 1e-5*lap(v) + u*v^2 - 0.09*v
initial:
  u: 1 - 0.5*seed
  v: 0.25*seed
space: {method: spectral}
time: {end: 1000}
