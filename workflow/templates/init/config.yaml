# Run `snakemake --cores all` in this folder, then open results/index.html.
# After a change here or in the data, the same command redoes only what depends on it.
# The manual's page "Config" describes every key.

paper: false # leave out the paper's own simulations and data
seed: 1

datasets:
  study: # its name in files, and in macros such as \result{study/cases}
{% if study %}
    file: {{ study.file | quoted }}
{% if study.samples %}
    samples: {{ study.samples | quoted }}
{% endif %}
{% if study.id %}
    id: {{ study.id | quoted }}
{% endif %}
{% if study.read %}
    read: {{ study.read | quoted }}
{% endif %}
    label: {{ study.label | quoted }} # {{ "{:,} cases among {:,} rows".format(study.cases, study.rows) }}
    control: {{ study.control | quoted }} # the controls' label; rows with any other are cases
{% else %}
    title: Synthetic loans
    # A made-up table. For your own, replace this line with `file: your.csv`, and name its columns below.
    stand_in: { format: credit, rows: 3000, cases: 60 }
    label: SeriousDlqin2yrs # the column that says which rows are cases
{% endif %}

    # Test each number column on its own, and rank them.
    screen: true

{% if not study %}
    # Test the columns of each group together. A row that lacks one of them is dropped from all groups.
    groups:
      Income: [MonthlyIncome, DebtRatio]
      Loans: [NumberOfOpenCreditLinesAndLoans, NumberRealEstateLoansOrLines]
{% elif study.group %}
    # Test the columns of each group together. A row that lacks one of them is dropped from all groups.
    groups:
      all:
        title: All features
        columns:
{% for name in study.group %}
          - {{ name | quoted }}
{% endfor %}
{% for name, why in study.apart.items() %}
          # - {{ name | quoted }} {{ why }}
{% endfor %}
{% else %}
    # The table is too large, or has too many gaps, to test all its columns together. To test some:
    # groups:
    #   Name: [first column, second column]
{% endif %}
{% set off = "# " if study and not study.group else "" %}
    {{ off }}statistics: [dcov] # or ipcov; pearson and kendall take groups of one column
    {{ off }}s: [5] # BIT's controls per case; RIT, on all controls, always runs

    # filters: # the rows to keep
    #   - { column: age, at_least: 18 }
    # strata: [site] # compare rows only within these groups
    # covariates: [age] # adjust for these columns
    # subjects: patient # rows with the same value belong to one person
    # categories: true # screen text columns too

{% set cases = [[(study.cases if study else 40) // 2, 40] | min, 2] | max %}
{% set controls = [(study.controls if study else 2000) // 2, 3200] | min %}
{% if not study or study.group %}
# Do more observations help on these data? This draws rows many times, and adds controls and then cases.
# studies:
#   observations:
#     generator: resample
#     parameters: { dataset: study, group: {{ "all" if study else "Income" }}, n1: {{ [[cases // 2, 2] | max, cases] | unique | list }}, n0: {{ [[controls // 16, 4] | max, [controls // 4, 4] | max, controls] | unique | list }} }
#     statistics: [classical_dcov, dcov]
#     replications: 200

{% endif %}
# Your own LaTeX for results/tables/study.tex:
# tables:
#   study: { caption: 'Tests on \result{study/cases} cases.', label: 'tab:tests' }
