# Stiffness goes: a fast reaction dies away with its catalyst, and leaves a slow oscillator.
grid:
  x: {range: [0, 1], cells: 24, periodic: true}
  y: {range: [0, 1], cells: 20, periodic: true}
equations:
  u: 1e-4*lap(u) + v - 1e6*exp(-t)*(u^3 - v)
  v: 1e-4*lap(v) - u + 0.2*v*(1 - v^2)
initial: {u: 1, v: 1 + 0.3*sin(2*pi*x)*cos(2*pi*y)}
time: {end: 200}
