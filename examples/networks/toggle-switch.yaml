# A genetic toggle switch: two proteins, each of which represses the other's gene.
# From an empty cell the probability splits into two peaks; see diagnostics/marginal_U in the result.
parameters:
  rate: 40                  # of making a protein, when its gene is not repressed
  K: 15                     # the count of the repressor that halves it
network:
  species:
    U: {max: 90, initial: 0}
    V: {max: 90, initial: 0}
  reactions:
    - {change: 0 -> U, propensity: rate/(1 + (V/K)^3)}
    - {change: U -> 0, propensity: U}
    - {change: 0 -> V, propensity: rate/(1 + (U/K)^3)}
    - {change: V -> 0, propensity: V}
time: {end: 20}
output: {every: 2}
