# A bistable front that crosses sharp inclusions, which conduct a hundred times as well as their matrix.
grid:
  x: {range: [0, 3], cells: 75}
  y: {range: [0, 2], cells: 53}
  z: {range: [0, 1.5], cells: 37}
define:
  D: if(sin(5*x + 0.3)*sin(6*y + 1.1)*sin(7*z + 0.5) > 0.4, 5, 0.05)
equations:
  u: div(D*grad(u)) + 40*u*(1 - u)*(u - 0.2)
initial:
  u: 1/(1 + exp(10*(x + 0.3*y - 0.2*z - 1)))
time: {end: 0.5}
