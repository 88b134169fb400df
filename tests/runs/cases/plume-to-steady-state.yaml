# Steps must outgrow the Courant limit once nothing changes.
# expect: near(c, 1, 1e-4)
grid:
  x: {range: [0, 100], cells: 100}
  y: {range: [0, 50], cells: 50}
data:
  G: {random: gaussian, correlation_length: 5, seed: 2}
darcy:
  permeability: exp(G)
  boundary: {x_min: {value: 1}, x_max: {value: 0}}
equations: {c: (div(1e-3*grad(c)) - div(darcy*c))/0.3}
initial: {c: 0}
boundary:
  c: {x_min: {value: 1}, x_max: outflow}
time: {end: 1e9}
