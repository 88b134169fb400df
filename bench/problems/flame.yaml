# A wrinkled premixed flame in the thermo-diffusive model: a thin front with Arrhenius kinetics.
parameters: {zeldovich: 10, heat_release: 0.8, lewis: 0.7}
grid:
  x: {range: [0, 24], cells: 251}
  y: {range: [0, 15], cells: 157}
define:
  burning: zeldovich^2/(2*lewis)*Y*exp(zeldovich*(T - 1)/(1 - heat_release*(1 - T)))
  burnt: 0.5*(1 - tanh(x - 5 - 1.5*cos(0.4*y)))
equations:
  T: lap(T) + burning
  Y: lap(Y)/lewis - burning
initial:
  T: burnt
  Y: 1 - burnt
time: {end: 6}
