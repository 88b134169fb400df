# A spiral in Barkley's (1991) excitable medium, which curls from the free end of a pulse. v does not diffuse.
parameters: {a: 0.75, b: 0.06, eps: 0.02}
grid:
  x: {range: [0, 50], cells: 256}
  y: {range: [0, 50], cells: 256}
equations:
  u: lap(u) + u*(1 - u)*(u - (v + b)/a)/eps
  v: u - v
initial:
  u: 0.45*exp(-(x - 25)^2/4)*(1 + tanh(y - 25))
  v: 0.5*exp(-(x - 22)^2/4)
time: {end: 10}
