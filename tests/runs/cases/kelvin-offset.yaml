# What matters is a rise of a millikelvin on 300 K.
# expect: near(T - 300, 5e-4, 1e-5)
grid:
  x: {range: [0, 1], cells: 32}
equations: {T: 0.01*lap(T) + (T - 300)*(1 - (T - 300)/1e-3)}
initial: {T: 300 + 1e-5}
time: {end: log(99)}
