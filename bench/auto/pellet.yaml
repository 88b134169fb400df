# A catalyst pellet in three dimensions reaches its steady state.
grid:
  x: {range: [0, 1], cells: 20}
  y: {range: [0, 1], cells: 18}
  z: {range: [0, 1], cells: 16}
equations: {c: lap(c) - 200*c^2/(1 + c)}
initial: {c: 0.1}
boundary:
  c: {x_min: {value: 1}, y_max: {value: 1}}
time: {end: 1e4}
