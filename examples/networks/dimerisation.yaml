# Two monomers P join into a dimer P2, which falls apart again.
# P + 2 P2 stays at 100, so the probability has the one axis P2. The moments of both species are reported.
network:
  species:
    P: {max: 100, initial: 100}
    P2: {max: 50, initial: 0}
  reactions:
    - {change: 2 P -> P2, propensity: 0.001*P*(P - 1)/2}
    - {change: P2 -> 2 P, propensity: 0.01*P2}
time: {end: 50}
output: {every: 1}
