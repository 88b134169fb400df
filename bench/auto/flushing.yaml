# Linear advection flushes a channel, in one exact step that is far longer than the transit.
grid:
  x: {range: [0, 2], cells: 80}
  y: {range: [0, 1], cells: 40}
equations: {c: "1e-4*lap(c) - div([0.2 + 4*y*(1 - y), 0]*c) - 0.3*c"}
initial: {c: 0}
boundary:
  c: {x_min: {value: y}, x_max: outflow}
space: {advection: upwind}
time: {end: 1e5}
