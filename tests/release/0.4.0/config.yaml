# What `rareindep init` wrote at release 0.4.0, with a study added. synthetic.csv holds made-up numbers.
# After a change here or in the data, the same command redoes only what depends on it.
# The manual's page "Config" describes every key.

paper: false # leave out the paper's own simulations and data
seed: 1

datasets:
  study: # its name in files, and in macros such as \result{study/cases}
    file: "synthetic.csv"
    label: "fraud" # 12 cases among 60 rows
    control: "no" # the controls' label; rows with any other are cases

    # Test each number column on its own, and rank them.
    screen: true

    # Test the columns of each group together. A row that lacks one of them is dropped from all groups.
    groups:
      all:
        title: All features
        columns:
          - "amount"
          - "hour"
    statistics: [dcov] # or ipcov; pearson and kendall take groups of one column
    s: [5] # BIT's controls per case; RIT, on all controls, always runs

    # filters: # the rows to keep
    #   - { column: age, at_least: 18 }
    # strata: [site] # compare rows only within these groups
    # covariates: [age] # adjust for these columns
    # subjects: patient # rows with the same value belong to one person
    # categories: true # screen text columns too

# Do more observations help on these data? This draws rows many times, and adds controls and then cases.
# studies:
#   observations:
#     generator: resample
#     parameters: { dataset: study, group: all, n1: [3, 6], n0: [4, 6, 24] }
#     statistics: [classical_dcov, dcov]
#     replications: 200

# Your own LaTeX for results/tables/study.tex:
# tables:
#   study: { caption: 'Tests on \result{study/cases} cases.', label: 'tab:tests' }

studies:
  shifted:
    generator: shift
    parameters: { n: 200, n1: 10, effect: [0, 1] }
    statistics: [kendall, dcov]
    s: [3]
    replications: 10
