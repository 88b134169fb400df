# Diffusion to the steady state through SPE10 model 1 (Christie and Blunt 2001), whose permeability spans
# six decades. The data file is not part of halex: give it with --set data.K.file=PATH.
grid:
  x: {range: [0, 2500], cells: 100}
  y: {range: [0, 50], cells: 20}
data:
  K: {file: permeability.txt}
equations:
  c: div(K*grad(c))
initial:
  c: 0
boundary:
  c: {x_min: {value: 1}, x_max: {value: 0}}
time: {end: 1e6}
