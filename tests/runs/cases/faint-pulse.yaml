# A square pulse in mol/L.
# expect: u.min() > -1e-8 and u.max() < 1.01e-6
grid:
  x: {range: [0, 1], cells: 200, periodic: true}
equations: {u: -dx(u)}
initial: {u: 1e-6*(x > 0.2 and x < 0.5)}
time: {end: 1}
