# Jiang and Zhang (2013), Example 3 and Table 7: diffusion, advection and reaction are all nonlinear.
# For the IIF3 rows: --set time.scheme=iif3 --set space.diffusion_order=4 --set time.dt=0.1*h
#                    --set space.weno_epsilon=1e-2
parameters: {n: 40}
grid:
  x: {range: [0, 2*pi], cells: n, periodic: true}
  y: {range: [0, 2*pi], cells: n, periodic: true}
define:
  s: x + y - 2*pi/n   # zero at the first cell centre, which is the paper's first node
  f: 1.125 - 0.625*cos(2*(s - t)) + 0.25*sin(2*(s - t)) + 0.5*cos(s - t) + 2*sin(s - t)
equations:
  u: div(u*grad(u)) - div([u^2/2, u^2/2]) - u^2 + f
initial:
  u: 1 + 0.5*sin(s)
exact:
  u: 1 + 0.5*sin(s - t)
space: {weno_epsilon: 1e-3}
time: {end: 1, scheme: iif2, dt: 0.2*h, source: explicit}
