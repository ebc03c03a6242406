$schema: https://json-schema.org/draft/2020-12/schema
title: rareindep workflow settings
type: object
additionalProperties: false
required: [seed, results, resources, paper, threads, download, simulations, timing, extensions, comparison, tables, datasets, studies]
properties:
  seed:
    description: The master seed of the simulations, of BIT's draws and of random p-values. Stand-ins, and the fixed samples of the `extensions`, are the same for any seed.
    type: integer
    minimum: 0
  results:
    description: The folder for results.
    $ref: "#/$defs/folder"
  resources:
    description: The folder for downloads.
    $ref: "#/$defs/text"
  paper:
    description: "`false` leaves out the simulations, the extensions and the paper's data sets."
    type: boolean
  threads:
    description: Of one test, or one block of a screen, on a data set.
    $ref: "#/$defs/count"
  tables:
    description: "Your own text for [a table](../1-paper/manuscript.md#tables), under the name of its file, such as `first_order` or `credit`."
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        caption:
          description: LaTeX, taken as written, in place of ours.
          $ref: "#/$defs/text"
        label:
          description: One more label, such as `tab:power`.
          $ref: "#/$defs/text"
        note:
          description: LaTeX, taken as written, in place of ours. An empty text leaves the note out.
          type: string
        standard_errors:
          description: Add each rate's Monte Carlo standard error, or each statistic's 95% interval.
          type: boolean
  download:
    description: How patiently to download.
    type: object
    additionalProperties: false
    minProperties: 3
    properties:
      attempts:
        description: How many in a row may bring no new byte.
        $ref: "#/$defs/count"
      timeout:
        description: Seconds without an answer.
        $ref: "#/$defs/positive"
      pause:
        description: Seconds before the second attempt. Later pauses are longer.
        type: number
        minimum: 0
  simulations:
    description: The studies of the paper's section 3.1.
    type: object
    additionalProperties: false
    minProperties: 7
    properties:
      replications:
        description: Behind each rate.
        $ref: "#/$defs/count"
      chunk:
        description: Replications per job.
        $ref: "#/$defs/count"
      alpha:
        description: The level of significance, also of the extensions.
        $ref: "#/$defs/probability"
      precision:
        description: Of the distances and angles of simulated rows. Their sums are always float64.
        enum: [float32, float64]
      first_order:
        description: The studies of one feature.
        $ref: "#/$defs/order"
        properties:
          statistics: { $ref: "#/$defs/first_order" }
          design: { properties: { features: { const: 1 } } }
      second_order:
        description: The studies of many features.
        $ref: "#/$defs/order"
        properties:
          statistics: { items: { enum: [dcov, ipcov] } }
      introduction:
        description: Figure 1.
        type: object
        additionalProperties: false
        minProperties: 5
        properties:
          statistics:
            description: The statistics to run.
            $ref: "#/$defs/first_order"
          shift:
            description: Of the cases.
            type: number
          fixed_share:
            description: The share of cases in one scenario.
            $ref: "#/$defs/probability"
          fixed_n1:
            description: The number of cases in the other.
            $ref: "#/$defs/size"
          n:
            description: The sample sizes.
            $ref: "#/$defs/sizes"
  timing:
    description: The measured times beside table 1, on one thread.
    type: object
    additionalProperties: false
    minProperties: 4
    properties:
      repeats:
        description: Calls, of which the fastest counts.
        $ref: "#/$defs/count"
      s:
        description: BIT's controls per case, at the largest n.
        $ref: "#/$defs/ratios"
        minItems: 1
      first_order:
        description: For one feature.
        $ref: "#/$defs/timing"
      second_order:
        description: For many features.
        $ref: "#/$defs/timing"
  extensions:
    description: Checks by simulation of the theory that the paper has no experiment for.
    type: object
    additionalProperties: false
    properties:
      size:
        description: How often each way to a p-value rejects a true null.
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n, n1, data, features, levels, relabellings] }
        minProperties: 7
        properties:
          statistics: { items: { enum: [pearson, kendall, dcov, ipcov] } }
          data:
            description: The laws of the simulated rows.
            type: array
            minItems: 1
            items: { enum: [normal, lognormal, sparse] }
          levels:
            description: The levels of significance.
            type: array
            minItems: 1
            items: { $ref: "#/$defs/probability" }
          relabellings:
            description: Behind each true p-value.
            $ref: "#/$defs/size"
      centring:
        description: The size of imbalanced_kendall on skewed data.
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n, n1, replications] }
        minProperties: 4
        properties:
          statistics: { const: [imbalanced_kendall] }
      variance:
        description: Simulated against predicted variances.
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n, classes, s, features, replications, reference] }
        minProperties: 7
        properties:
          s:
            description: BIT's controls per case.
            $ref: "#/$defs/ratios"
      power:
        description: Simulated against predicted power.
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n, n1, s, replications, reference] }
        minProperties: 6
        properties:
          statistics: { $ref: "#/$defs/first_order" }
          s:
            description: BIT's controls per case.
            $ref: "#/$defs/ratios"
      local_power:
        description: The same where only a small share of the cases differs.
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n1, s, shift, delta0, replications, reference] }
        minProperties: 7
        properties:
          s:
            description: BIT's controls per case.
            type: number
            minimum: 1
          shift:
            description: Of the cases that differ, in each active feature.
            type: number
          delta0:
            description: That share, times the square root of the number of cases.
            type: array
            minItems: 1
            items: { type: number, minimum: 0 }
      classes:
        description: Size and power with two rare classes.
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n, classes, s, shifts, n_resamples, replications] }
        minProperties: 7
        properties:
          classes: { items: { minItems: 2 } }
          s:
            description: BIT's controls per case.
            $ref: "#/$defs/positive"
          shifts:
            description: Of the first class up, and of the second down.
            type: array
            minItems: 1
            items: { type: number }
          n_resamples:
            description: Permutations per test.
            $ref: "#/$defs/count"
  comparison:
    description: When one of our numbers agrees with a printed one.
    type: object
    additionalProperties: false
    minProperties: 3
    properties:
      replications:
        description: Behind each printed rate.
        $ref: "#/$defs/count"
      standard_errors:
        description: The limit for a rate.
        $ref: "#/$defs/positive"
      relative:
        description: The limit for a real-data statistic, beyond its rounding.
        $ref: "#/$defs/positive"
  datasets:
    description: Each data set, under a name of your choice.
    type: object
    additionalProperties: { $ref: "#/$defs/dataset" }
  studies:
    description: "[Simulation studies of your own](../2-workflow/simulations.md), each under a name of your choice."
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      required: [generator, statistics]
      properties:
        generator:
          description: "`shift`, `logistic`, `resample`, or `file.py:function` for a function of your own that returns `x, y`. Required."
          $ref: "#/$defs/text"
        parameters:
          description: The generator's arguments. Each has a value, or a list of values to sweep.
          type: object
          propertyNames: { pattern: "^[A-Za-z_][A-Za-z0-9_]*$" }
          additionalProperties:
            type: [number, string, boolean, array]
            minItems: 1
            items: { type: [number, string, boolean] }
        statistics:
          description: "[Built-in or classical tests, or your own](../2-workflow/simulations.md#statistics). Required."
          $ref: "#/$defs/statistics"
        s:
          description: BIT's controls per case. Each test also runs on all controls. The default is none.
          $ref: "#/$defs/ratios"
        replications:
          description: Behind each rate. The default is 1000.
          $ref: "#/$defs/count"
        chunk:
          description: Replications per job. The default is 100.
          $ref: "#/$defs/count"
        method:
          description: "The [way to the p-value](../5-evidence/pvalues.md) of built-in statistics and Kernels. The default is `auto`."
          enum: [auto, permutation, normal, saddlepoint, spectral, splitting]
        alpha:
          description: The level of significance. The default is 0.05.
          $ref: "#/$defs/probability"
        title:
          description: For captions. The default is its name.
          $ref: "#/$defs/text"
        paper:
          description: "With `true`, the config's `paper: false` leaves the study out."
          type: boolean
        inputs:
          description: A list of the files that your code reads. A change to one reruns the study.
          type: array
          items: { $ref: "#/$defs/text" }

$defs:
  some_names: { type: [string, number, array], items: { $ref: "#/$defs/name" } }
  count: { type: integer, minimum: 1 }
  size: { type: integer, minimum: 2 }
  positive: { type: number, exclusiveMinimum: 0 }
  probability: { type: number, exclusiveMinimum: 0, exclusiveMaximum: 1 }
  text: { type: string, minLength: 1 }
  folder: { type: string, pattern: "^[^{}]+$" }
  name: { type: [string, integer] }
  names: { type: array, minItems: 1, uniqueItems: true, items: { $ref: "#/$defs/name" } }
  labels: { type: array, minItems: 1, items: { type: [string, number, boolean] } }
  sizes: { type: array, minItems: 1, uniqueItems: true, items: { $ref: "#/$defs/size" } }
  ratios: { type: array, uniqueItems: true, items: { $ref: "#/$defs/positive" } }
  statistics: { type: array, minItems: 1, uniqueItems: true, items: { type: string } }
  first_order: { $ref: "#/$defs/statistics", items: { enum: [pearson, kendall] } }
  order:
    type: object
    additionalProperties: false
    required: [statistics, design, classical, rescaled]
    properties:
      statistics:
        description: The statistics to run.
        $ref: "#/$defs/statistics"
      design:
        description: Normal rows. Example 1 shifts the controls, and example 2 draws logistic labels.
        type: object
        additionalProperties: false
        minProperties: 5
        properties:
          features:
            description: Their number.
            $ref: "#/$defs/count"
          active:
            description: How many of them depend on the label.
            $ref: "#/$defs/count"
          correlation:
            description: Of neighbouring features. Features k apart have its k-th power.
            type: number
            exclusiveMinimum: -1
            exclusiveMaximum: 1
          shift:
            description: Example 1's, of each active feature.
            type: number
          slope:
            description: Example 2's, of the log-odds on each active feature.
            type: number
      classical:
        description: The grid of table 2.
        type: object
        additionalProperties: false
        minProperties: 4
        properties:
          fixed_n1:
            description: The cases, as rows are added.
            $ref: "#/$defs/size"
          n:
            description: Those sample sizes.
            $ref: "#/$defs/sizes"
          fixed_n:
            description: The rows, as cases are added.
            $ref: "#/$defs/size"
          n1:
            description: Those numbers of cases.
            $ref: "#/$defs/sizes"
      rescaled:
        description: The grid of tables 3 and 6.
        type: object
        additionalProperties: false
        minProperties: 3
        properties:
          n:
            description: The sample size.
            $ref: "#/$defs/size"
          n1:
            description: The numbers of cases.
            $ref: "#/$defs/sizes"
          n1s:
            description: The numbers of controls that BIT aims at.
            $ref: "#/$defs/sizes"
            items: { minimum: 20 }
  timing:
    type: object
    additionalProperties: false
    minProperties: 2
    properties:
      n1:
        description: The number of cases.
        $ref: "#/$defs/size"
      n:
        description: The sample sizes.
        $ref: "#/$defs/sizes"
        minItems: 2
  check:
    type: object
    properties:
      statistics:
        description: The statistics to run, a job each.
        $ref: "#/$defs/statistics"
      n:
        description: The sample size.
        $ref: "#/$defs/size"
      n1:
        description: The numbers of cases.
        $ref: "#/$defs/sizes"
      classes:
        description: The sizes of the rare classes, a list for each setting.
        type: array
        minItems: 1
        items: { type: array, minItems: 1, items: { $ref: "#/$defs/size" } }
      features:
        description: For dcov and ipcov.
        $ref: "#/$defs/count"
      replications:
        description: Behind each rate.
        $ref: "#/$defs/size"
      reference:
        description: The rows from which the prediction is estimated.
        type: integer
        minimum: 100
  columns:
    if: { type: object }
    then:
      additionalProperties: false
      required: [from, to]
      properties:
        from: { $ref: "#/$defs/name" }
        to: { $ref: "#/$defs/name" }
    else: { $ref: "#/$defs/names" }
  filters:
    type: array
    items:
      type: object
      additionalProperties: false
      required: [column]
      minProperties: 2
      properties:
        column:
          description: The column that decides.
          $ref: "#/$defs/name"
        below:
          description: Keep smaller values.
          type: number
        at_most:
          description: Keep values up to this one.
          type: number
        above:
          description: Keep larger values.
          type: number
        at_least:
          description: Keep values from this one on.
          type: number
        one_of:
          description: Keep these [categories](#categories-in-filters).
          $ref: "#/$defs/labels"
        none_of:
          description: Keep all other categories.
          $ref: "#/$defs/labels"
  dataset:
    type: object
    additionalProperties: false
    if: { not: { required: [counts] } }
    then: { required: [label] }
    properties:
      file:
        description: A [table](data.md#file-formats). This, `url` or `sources` is required.
        $ref: "#/$defs/text"
      label:
        description: The label's column. Required, unless two `counts` take its place.
        $ref: "#/$defs/name"
      control:
        description: The controls' label. The default is 0 or false, else the most frequent.
        type: [string, number, boolean]
      groups:
        description: "Columns to test together: each name has a list of columns, or the keys below. The default is one group of all number columns, named ids too. All groups use the same rows, so a row that lacks a value in any group is dropped."
        type: object
        minProperties: 1
        additionalProperties:
          if: { type: object }
          then:
            additionalProperties: false
            required: [columns]
            properties:
              title:
                description: For the table and the figure.
                $ref: "#/$defs/text"
              description:
                description: For the table of features.
                $ref: "#/$defs/text"
              columns:
                description: A list, or the neighbours `from` one column `to` another.
                $ref: "#/$defs/columns"
          else: { $ref: "#/$defs/names" }
      statistics:
        description: "For the groups: [built-in or classical tests, or your own](../2-workflow/simulations.md#statistics). Those for shifts need groups of one column. With a `screen` and no `groups`, the default is none."
        type: array
        uniqueItems: true
        items: { type: string }
      s:
        description: BIT's controls per case. RIT always runs.
        $ref: "#/$defs/ratios"
      method:
        description: The [way to the p-value](../5-evidence/pvalues.md) of RIT and BIT on the groups.
        enum: [auto, permutation, normal, saddlepoint, spectral, splitting]
      draws:
        description: The draws of the controls over which BIT's mean and standard deviation are also given.
        $ref: "#/$defs/count"
      standardize:
        description: "[How to scale](data.md#standardising) the columns, per cleaning and before BIT's draw."
        enum: [true, false, rank]
      categories:
        description: Also use text columns as [categories](data.md#categories). Those that are named always are.
        type: boolean
      skip_absent:
        description: Go on without named columns that the file lacks.
        type: boolean
      strata:
        description: Columns [within whose groups](../3-your-data/confounders.md) rows are compared. They are then no features.
        $ref: "#/$defs/some_names"
      covariates:
        description: Columns to [adjust for](../3-your-data/confounders.md). They are then no features.
        $ref: "#/$defs/some_names"
      covariate_model:
        description: Whether the [model of the risk](../5-evidence/adjusted-tests.md#with-covariates) follows curves and interactions, which is the default.
        enum: [smooth, linear]
      subjects:
        description: The column of [ids](../3-your-data/repeated-rows.md), where rows with the same value belong to one person or donor.
        $ref: "#/$defs/some_names"
      counts:
        description: The column that says [how many rows](../3-your-data/repeated-rows.md#tables-of-counts) each stands for. Two, of cases and of controls, take the place of `label`.
        $ref: "#/$defs/some_names"
      filters:
        description: The rows to keep.
        $ref: "#/$defs/filters"
      cleanings:
        description: Several named lists of `filters`, each of which is run.
        type: object
        minProperties: 1
        additionalProperties: { $ref: "#/$defs/filters" }
      show:
        description: The cleaning for the table, the figure and the screen. The default is the first.
        $ref: "#/$defs/text"
      screen:
        description: "Also [test each column on its own](../2-workflow/your-study.md#a-screen): `true`, or the keys below."
        type: [boolean, object]
        additionalProperties: false
        properties:
          columns:
            description: A list, or the neighbours `from` one column `to` another. The default is all number columns.
            $ref: "#/$defs/columns"
          groups:
            description: A [file of groups](../3-your-data/groups.md#the-file) to test in place of single columns.
            $ref: "#/$defs/text"
          min_group_size:
            description: Leave out the groups with fewer members in the data.
            $ref: "#/$defs/count"
          statistic:
            description: Its name. With `groups` the default is `dcov`.
            type: string
          s:
            description: Run BIT with this many controls per case.
            $ref: "#/$defs/positive"
          each:
            description: Test each class on its own, against the controls or the rest. `all` tests the commonest class too.
            enum: [control, rest, all]
          method:
            description: The [way to the p-value](../5-evidence/pvalues.md).
            enum: [auto, permutation, normal, saddlepoint, spectral, splitting]
          alternative:
            description: Cases against controls.
            enum: [two-sided, less, greater]
          check:
            description: Screen shuffled labels too.
            type: boolean
          odds_ratio:
            description: Add logistic regression's [odds ratio](../5-evidence/intervals.md#odds-ratios) and its interval.
            type: boolean
          blocks:
            description: "[Jobs among which the columns or groups are split](../2-workflow/cluster.md#splitting-a-screen)."
            $ref: "#/$defs/count"
          adjust:
            description: For the number of tests, over all blocks.
            enum: [bh, holm, bonferroni, none]
          alpha:
            description: The level at which the figure marks a row, and BIT's draw is judged.
            $ref: "#/$defs/probability"
          top:
            description: The rows in the figure.
            $ref: "#/$defs/count"
      explain:
        description: >-
          Find [what drives each group](../3-your-data/drivers.md#in-the-workflow), for the first of dcov
          and ipcov among the `statistics`, at the largest `s`.
        type: boolean
      split:
        description: "[Jobs per RIT](../2-workflow/cluster.md#splitting-a-rit)."
        $ref: "#/$defs/count"
      read:
        description: How to read the file, where detection is not enough.
        type: object
        additionalProperties: false
        properties:
          delimiter:
            description: One character, or `tab` or `space`.
            $ref: "#/$defs/text"
          decimal:
            description: The decimal mark.
            enum: [".", ","]
          encoding:
            description: Such as `cp1251` or `shift_jis`.
            $ref: "#/$defs/text"
          sheet:
            description: The sheet of a workbook.
            $ref: "#/$defs/text"
          header:
            description: With `false`, columns are named 1, 2, ...
            type: boolean
          missing:
            description: More spellings of a missing value.
            type: array
            items: { type: [string, number] }
          missing_label:
            description: The same, in the label column alone.
            type: array
            items: { type: [string, number] }
          layer:
            description: The layer of an .h5ad file to test in place of `X`, a key of its `obsm`, or `raw`.
            $ref: "#/$defs/text"
          features_in_rows:
            description: With `true`, the file has a row per feature and a column per sample.
            type: boolean
          unweighted:
            description: With `true`, an SPSS file's weights are ignored.
            type: boolean
      samples:
        description: A [second file](data.md#a-matrix-and-a-file-of-samples) with each sample's label and covariates, which is joined by id.
        $ref: "#/$defs/text"
      id:
        description: The column of ids in `samples`. The default is its first.
        $ref: "#/$defs/text"
      title:
        description: For captions. The default is its name.
        $ref: "#/$defs/text"
      note:
        description: More text for the table's note.
        $ref: "#/$defs/text"
      attribution:
        description: The data's source, for the table's note.
        $ref: "#/$defs/text"
      like:
        description: Another data set, whose file it shares. It takes that one's settings where it has none, except `title`, `split` and `explain`, and only its shown cleaning.
        $ref: "#/$defs/text"
      url:
        description: "Where to get the table if `file` is not there. Keep secrets out of it: Snakemake's report shows the config."
        type: string
        pattern: "^https?://"
      sources:
        description: Several addresses, tried in order.
        type: array
        items:
          type: object
          additionalProperties: false
          required: [url]
          properties:
            url:
              description: The address.
              type: string
              pattern: "^https?://"
            members:
              description: The file's path through nested zips.
              type: array
              items: { $ref: "#/$defs/text" }
            hint:
              description: Shown on HTTP 403.
              $ref: "#/$defs/text"
            auth:
              description: Names the environment variables that hold `bearer`, or `username` and `password`.
              type: object
              propertyNames: { enum: [bearer, username, password] }
              additionalProperties: { $ref: "#/$defs/text" }
      expect:
        description: What the file must hold.
        type: object
        additionalProperties: false
        properties:
          sha256:
            description: Its checksum.
            type: string
            pattern: "^[0-9a-f]{64}$"
          rows:
            description: Its rows.
            $ref: "#/$defs/count"
          cases:
            description: Its cases.
            $ref: "#/$defs/count"
          complete_rows:
            description: Its rows that lack no value. A screen does not check this.
            $ref: "#/$defs/count"
      stand_in:
        description: Use a synthetic file. Beside the paper's results, it needs a `results` folder of its own.
        type: object
        additionalProperties: false
        required: [format, rows, cases]
        properties:
          format:
            description: The real file to imitate.
            enum: [credit, p53]
          rows:
            description: Its rows.
            $ref: "#/$defs/size"
          cases:
            description: Its cases.
            $ref: "#/$defs/size"
      paper:
        description: Whether it is one of the paper's.
        type: boolean
