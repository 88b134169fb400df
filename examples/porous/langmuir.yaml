# A spot that spreads and is adsorbed (Stone 2015, section 3.2.1).
grid:
  x: {range: [0, 10], cells: 100}
  y: {range: [0, 10], cells: 100}
equations:
  c: lap(c) - c/(1 + c)
initial:
  c: abs(x - 4.95) < 0.05 and abs(y - 5.05) < 0.05
time: {end: 1, scheme: eas, mass_unit: 1e-7}
