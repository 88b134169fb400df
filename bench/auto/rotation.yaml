# A smooth blob carried round by WENO, at a tight tolerance.
grid:
  x: {range: [0, 1], cells: 48, periodic: true}
  y: {range: [0, 1], cells: 48, periodic: true}
equations: {c: "-div([1, 0.5]*c)"}
initial: {c: 2 + sin(2*pi*x)*cos(2*pi*y)}
time: {end: 4, rtol: 1e-9}
