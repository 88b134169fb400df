# Keller-Segel chemotaxis with logistic growth. Cells n climb the gradient of a signal c that they secrete,
# which is cross-diffusion. Above chi = 4 the uniform state is unstable, and the cells gather in clusters.
parameters: {chi: 6}
grid:
  x: {range: [0, 20], cells: 80}
  y: {range: [0, 15], cells: 60}
equations:
  n: lap(n) - div(chi*n*grad(c)) + n*(1 - n)
  c: lap(c) + n - c
initial:
  n: 1 + 0.2*(random(1) - 0.5)
  c: 1
time: {end: 30, scheme: iif2, dt: 0.05}
output: {every: 5}
