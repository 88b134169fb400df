# Stiffness alternates: a reaction is fast by day and absent by night, beside a steady oscillation.
grid:
  x: {range: [0, 1], cells: 100}
equations:
  a: 1e-6*lap(a) + 1 + 0.5*sin(20*t + 6*x) - a - 1e5*max(sin(t/4), 0)^4*(a^2 - b)
  b: 1e-6*lap(b) - b + 1e5*max(sin(t/4), 0)^4*(a^2 - b)
initial: {a: 1, b: 1}
time: {end: 50}
