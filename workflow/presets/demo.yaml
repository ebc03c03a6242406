# Every table and figure in about a minute, with no network: few replications, smaller second-order
# samples, and synthetic stand-ins for the two data sets.
results: results/demo
threads: 1

simulations:
  replications: 20
  chunk: 20
  second_order:
    classical: { n: [200, 500, 1000], fixed_n: 1000, n1: [50, 100, 200] }
    rescaled: { n: 2000, n1: [30, 50], n1s: [100, 200, 400, 800] }

timing:
  repeats: 1
  s: [2, 5, 10]
  first_order: { n1: 2000, n: [50000, 100000, 200000] }
  second_order: { n1: 100, n: [1000, 2000, 4000] }

extensions:
  size: { n: 1000, n1: [10], levels: [0.05, 0.01], relabellings: 4000 }
  centring: { n: 1000, n1: [25, 100, 200], replications: 60 }
  variance: { n: 600, s: [1, 5], replications: 40, reference: 2000 }
  power: { n: 10000, n1: [50, 200], s: [1, 5, 20], replications: 100, reference: 100000 }
  local_power: { n1: [50, 100], replications: 40, reference: 2000 }
  classes: { n: 1000, s: 2, shifts: [0, 0.3, 0.6], replications: 20 }

studies:
  observations: { parameters: { n1: [20, 40], n0: [80, 320, 1600] }, replications: 20 }

datasets:
  p53:
    stand_in: { format: p53, rows: 800, cases: 12 }
  credit:
    # With a few hundred cases, each test would spend seconds on splitting.
    stand_in: { format: credit, rows: 20000, cases: 1600 }
