# Jiang and Zhang (2013), Example 5: viscous Burgers. At d = 0.01 the wave steepens into a shock, which WENO
# keeps free of oscillations. The paper also shows d = 1.
parameters: {n: 80, d: 0.01}
grid:
  x: {range: [-2, 2], cells: n, periodic: true}
  y: {range: [-2, 2], cells: n, periodic: true}
equations:
  u: d*lap(u) - div([u^2/2, u^2/2])
initial:
  u: 0.3 + 0.7*sin(pi/2*(x + y))
space: {weno_epsilon: 1e-3}
time: {end: 5/pi^2, scheme: iif2, cfl: 0.3}
