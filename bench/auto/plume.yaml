# WENO carries a plume to its steady state, after which the steps must outgrow the Courant limit.
grid:
  x: {range: [0, 2], cells: 48}
  y: {range: [0, 1], cells: 24}
equations: {c: "1e-3*lap(c) - div([0.2 + 4*y*(1 - y), 0]*c) - 0.3*c^2"}
initial: {c: 0}
boundary:
  c: {x_min: {value: 0.1 + exp(-30*(y - 0.5)^2)}, x_max: outflow}
time: {end: 1e6}
