# Burgers' equation steepens into a viscous shock, which a drag holds in place.
grid:
  x: {range: [-1, 1], cells: 200}
equations: {u: 0.01*lap(u) - dx(u^2/2) - 0.2*(u + x)}
initial: {u: -x}
boundary:
  u: {x_min: {value: 1}, x_max: {value: -1}}
time: {end: 1e5}
