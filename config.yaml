# The paper's settings. To change some, put only those keys in a file of your own and pass it with
# --configfile. Mappings are merged, lists replace, and null removes an entry.
# docs/4-reference/config.md describes the keys.

seed: 1
results: results
resources: resources
paper: true # false leaves out the simulations, the extensions and the paper's data sets
threads: 2 # of one test on a data set

download:
  attempts: 4 # in a row that bring no new byte
  timeout: 60 # seconds without an answer
  pause: 2 # seconds before the second attempt, then longer

# Section 3.1. Example 1 shifts the controls' first `active` features. In example 2 the log-odds of
# being a case rise by `slope` with each of them. Features i and j correlate by correlation^|i - j|.
simulations:
  replications: 1000
  chunk: 100 # replications per job
  alpha: 0.05
  precision: float32 # of the tiles; sums are float64
  first_order:
    statistics: [pearson, kendall]
    design: { features: 1, active: 1, correlation: 0, shift: 0.3, slope: 0.3 }
    classical: # table 2
      fixed_n1: 50
      n: [100, 1000, 5000, 10000, 20000]
      fixed_n: 20000
      n1: [50, 100, 500, 1000, 2000]
    rescaled: # table 3
      n: 100000
      n1: [50, 100, 200, 500]
      n1s: [500, 1000, 2000, 4000]
  second_order:
    statistics: [dcov, ipcov]
    design: { features: 50, active: 10, correlation: 0.5, shift: 0.4, slope: 0.15 }
    classical: # table 2
      fixed_n1: 50
      n: [200, 500, 1000, 2000, 5000]
      fixed_n: 5000
      n1: [50, 100, 200, 500, 1000]
    rescaled: # table 6
      n: 10000
      n1: [30, 50, 70, 100]
      n1s: [1000, 1500, 2000, 2500]
  introduction: # figure 1
    statistics: [pearson, kendall]
    shift: 0.2
    fixed_share: 0.5
    fixed_n1: 100
    n: [200, 400, 600, 800, 1000, 1200, 1400, 1600, 1800, 2000]

# Measured times beside table 1, on one thread.
timing:
  repeats: 3
  s: [2, 5, 10, 20, 50]
  first_order: { n1: 10000, n: [250000, 500000, 1000000, 2000000, 4000000] }
  second_order: { n1: 200, n: [2000, 4000, 8000, 16000, 32000] }

# Checks by simulation of the theory that the paper has no experiment for.
extensions:
  size:
    statistics: [pearson, kendall, dcov, ipcov]
    n: 10000
    n1: [10, 30, 200]
    data: [normal, lognormal, sparse]
    features: 3 # of the lognormal and sparse data, for dcov and ipcov
    levels: [0.05, 0.001]
    relabellings: 100000
  centring:
    statistics: [imbalanced_kendall]
    n: 4000
    n1: [25, 50, 100, 200, 400]
    replications: 2000
  variance:
    statistics: [pearson, kendall, imbalanced_kendall, dcov, ipcov]
    n: 3000
    classes: [[50], [50, 15]]
    s: [1, 2, 5, 20]
    features: 10
    replications: 1000
    reference: 20000 # rows from which the xi are estimated
  power:
    statistics: [pearson, kendall]
    n: 100000
    n1: [50, 100, 200, 500]
    s: [1, 2, 5, 10, 20]
    replications: 2500
    reference: 2000000
  local_power:
    statistics: [pearson, kendall, dcov]
    n1: [50, 400]
    s: 3
    shift: 1 # of the cases that differ, in each active feature
    delta0: [0, 1, 2, 3, 4]
    replications: 600
    reference: 20000
  classes:
    statistics: [pearson, kendall, dcov]
    n: 5000
    classes: [[60, 60], [150, 15]]
    s: 5
    shifts: [0, 0.2, 0.4, 0.6] # the first class up, the second down
    n_resamples: 99
    replications: 400

comparison:
  replications: 1000 # behind each printed rate
  standard_errors: 3
  relative: 0.05 # for the real-data statistics, beyond the rounding of the printed value

# Your own caption, label or note for a table, as LaTeX, and its standard errors. For example:
#   first_order: { caption: 'Size and power at $\alpha = 0.05$.', standard_errors: true }
tables: {}

datasets:
  p53:
    paper: true
    title: p53 Mutants
    attribution: Danziger et al. (2009), UCI Machine Learning Repository, DOI 10.24432/C5T89H.
    file: resources/p53/K8.data # used if it is there; else the sources are tried in order
    sources:
      - url: https://archive.ics.uci.edu/static/public/188/p53+mutants.zip
        members: [p53_old_2010.zip, p53_old_2010/K8.data]
      - url: https://archive.ics.uci.edu/ml/machine-learning-databases/p53/p53_old_2010.zip
        members: [p53_old_2010/K8.data]
    expect: { rows: 16772, cases: 143, complete_rows: 16592 } # no checksum is published
    read: { header: false }
    label: "5409"
    control: inactive
    groups:
      2d: { title: 2D, columns: { from: "1", to: "4826" } }
      3d: { title: 3D, columns: { from: "4827", to: "5408" } }
    statistics: [dcov, ipcov]
    s: [5, 20, 50]
    explain: true # not in the paper

  credit:
    paper: true
    title: Give Me Some Credit
    attribution: Kaggle, Give Me Some Credit competition.
    file: resources/credit/cs-training.csv
    sources:
      - url: https://www.kaggle.com/api/v1/competitions/data/download-all/GiveMeSomeCredit
        members: [cs-training.csv]
        auth: { bearer: KAGGLE_API_TOKEN, username: KAGGLE_USERNAME, password: KAGGLE_KEY }
        hint: Kaggle refuses until you accept the competition's rules in a browser.
      - url: https://raw.githubusercontent.com/JLZml/Credit-Scoring-Data-Sets/dd454322df86d98ff97d6035357aa9a5c450c783/3.%20Kaggle/Give%20Me%20Some%20Credit/cs-training.csv
    expect:
      sha256: 1bd46da486a5708c58c7b01a034fae2a13b327f6f7b62ea7ba4fe3b5824b24ac
      rows: 150000
      cases: 10026
    label: SeriousDlqin2yrs
    groups:
      repayment_ability:
        title: Repayment Ability
        columns: [RevolvingUtilizationOfUnsecuredLines, MonthlyIncome, DebtRatio, NumberOfDependents]
        description: Share of unsecured credit in use; income per month; debt payments over income; dependants
      credit_history:
        title: Credit History
        columns:
          - NumberOfTime30-59DaysPastDueNotWorse
          - NumberOfTime60-89DaysPastDueNotWorse
          - NumberOfTimes90DaysLate
        description: Counts of payments that were late by 30 to 59 days, by 60 to 89 days, and by 90 or more
      property_status:
        title: Property Status
        columns: [NumberOfOpenCreditLinesAndLoans, NumberRealEstateLoansOrLines, age]
        description: Count of open loans and credit lines; count of those secured on property; age
    # Every cleaning first drops the rows with a missing value, then keeps those that pass its filters.
    # rareindep/study/datasets/clean.py does that.
    cleanings:
      complete: []
      trimmed:
        - { column: NumberOfTime30-59DaysPastDueNotWorse, below: 96 } # 96 and 98 are codes
        - { column: NumberOfTime60-89DaysPastDueNotWorse, below: 96 }
        - { column: NumberOfTimes90DaysLate, below: 96 }
        - { column: age, above: 0 }
        - { column: RevolvingUtilizationOfUnsecuredLines, at_most: 2 }
        - { column: MonthlyIncome, at_most: 50000 }
    show: trimmed
    note: >-
      Dropping missing values alone does not give the paper's statistics. The limits of the trimmed
      cleaning were picked, among about fifteen tried, for landing near the printed values, so
      agreement with them is not an independent confirmation.
    statistics: [dcov, ipcov]
    s: [3, 5]
    explain: true # not in the paper

  credit_adjusted: # not in the paper
    like: credit
    title: Give Me Some Credit, adjusted for age (beyond the paper)
    covariates: [age]
    s: [5]
    note: The paper has no such table.

# Simulations of your own, which docs/2-workflow/simulations.md explains. For example:
#   heavy_tails:
#     generator: shift
#     parameters: { n: 5000, n1: 50, df: 3, effect: [0, 0.2, 0.4] }
#     statistics: [kendall, dcov]
studies:
  # The paper's question, asked of real data. It is left out if you remove or adjust those data.
  observations:
    paper: true
    title: More observations on the credit data (beyond the paper)
    generator: resample
    parameters: { dataset: credit, group: property_status, n1: [15, 30, 60], n0: [60, 200, 800, 3200] }
    statistics: [classical_dcov, dcov]
    replications: 500
    chunk: 500
