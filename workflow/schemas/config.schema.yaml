$schema: https://json-schema.org/draft/2020-12/schema
title: rareindep workflow settings
type: object
additionalProperties: false
required: [seed, results, resources, paper, threads, download, simulations, timing, extensions, comparison, datasets]
properties:
  seed: { type: integer, minimum: 0 }
  results: { $ref: "#/$defs/folder" }
  resources: { $ref: "#/$defs/text" }
  paper: { type: boolean }
  threads: { $ref: "#/$defs/count" }
  download:
    type: object
    additionalProperties: false
    minProperties: 3
    properties:
      attempts: { $ref: "#/$defs/count" }
      timeout: { $ref: "#/$defs/positive" }
      pause: { type: number, minimum: 0 }
  simulations:
    type: object
    additionalProperties: false
    minProperties: 7
    properties:
      replications: { $ref: "#/$defs/count" }
      chunk: { $ref: "#/$defs/count" }
      alpha: { $ref: "#/$defs/probability" }
      precision: { enum: [float32, float64] }
      first_order:
        $ref: "#/$defs/order"
        properties:
          statistics: { $ref: "#/$defs/first_order" }
          design: { properties: { features: { const: 1 } } }
      second_order:
        $ref: "#/$defs/order"
        properties:
          statistics: { items: { enum: [dcov, ipcov] } }
      introduction:
        type: object
        additionalProperties: false
        minProperties: 5
        properties:
          statistics: { $ref: "#/$defs/first_order" }
          shift: { type: number }
          fixed_share: { $ref: "#/$defs/probability" }
          fixed_n1: { $ref: "#/$defs/size" }
          n: { $ref: "#/$defs/sizes" }
  timing:
    type: object
    additionalProperties: false
    minProperties: 4
    properties:
      repeats: { $ref: "#/$defs/count" }
      s: { $ref: "#/$defs/ratios", minItems: 1 }
      first_order: { $ref: "#/$defs/timing" }
      second_order: { $ref: "#/$defs/timing" }
  extensions:
    type: object
    additionalProperties: false
    properties:
      size:
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n, n1, data, features, levels, relabellings] }
        minProperties: 7
        properties:
          statistics: { items: { enum: [pearson, kendall, dcov, ipcov] } }
          data: { type: array, minItems: 1, items: { enum: [normal, lognormal, sparse] } }
          levels: { type: array, minItems: 1, items: { $ref: "#/$defs/probability" } }
          relabellings: { $ref: "#/$defs/size" }
      centring:
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n, n1, replications] }
        minProperties: 4
        properties:
          statistics: { const: [imbalanced_kendall] }
      variance:
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n, classes, s, features, replications, reference] }
        minProperties: 7
        properties:
          s: { $ref: "#/$defs/ratios" }
      power:
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n, n1, s, replications, reference] }
        minProperties: 6
        properties:
          statistics: { $ref: "#/$defs/first_order" }
          s: { $ref: "#/$defs/ratios" }
      local_power:
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n1, s, shift, delta0, replications, reference] }
        minProperties: 7
        properties:
          s: { type: number, minimum: 1 }
          shift: { type: number }
          delta0: { type: array, minItems: 1, items: { type: number, minimum: 0 } }
      classes:
        $ref: "#/$defs/check"
        propertyNames: { enum: [statistics, n, classes, s, shifts, n_resamples, replications] }
        minProperties: 7
        properties:
          classes: { items: { minItems: 2 } }
          s: { $ref: "#/$defs/positive" }
          shifts: { type: array, minItems: 1, items: { type: number } }
          n_resamples: { $ref: "#/$defs/count" }
  comparison:
    type: object
    additionalProperties: false
    minProperties: 3
    properties:
      replications: { $ref: "#/$defs/count" }
      standard_errors: { $ref: "#/$defs/positive" }
      relative: { $ref: "#/$defs/positive" }
  datasets:
    type: object
    additionalProperties: { $ref: "#/$defs/dataset" }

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
      statistics: { $ref: "#/$defs/statistics" }
      design:
        type: object
        additionalProperties: false
        minProperties: 5
        properties:
          features: { $ref: "#/$defs/count" }
          active: { $ref: "#/$defs/count" }
          correlation: { type: number, exclusiveMinimum: -1, exclusiveMaximum: 1 }
          shift: { type: number }
          slope: { type: number }
      classical:
        type: object
        additionalProperties: false
        minProperties: 4
        properties:
          fixed_n1: { $ref: "#/$defs/size" }
          n: { $ref: "#/$defs/sizes" }
          fixed_n: { $ref: "#/$defs/size" }
          n1: { $ref: "#/$defs/sizes" }
      rescaled:
        type: object
        additionalProperties: false
        minProperties: 3
        properties:
          n: { $ref: "#/$defs/size" }
          n1: { $ref: "#/$defs/sizes" }
          n1s: { $ref: "#/$defs/sizes", items: { minimum: 20 } }
  timing:
    type: object
    additionalProperties: false
    minProperties: 2
    properties:
      n1: { $ref: "#/$defs/size" }
      n: { $ref: "#/$defs/sizes", minItems: 2 }
  check:
    type: object
    properties:
      statistics: { $ref: "#/$defs/statistics" }
      n: { $ref: "#/$defs/size" }
      n1: { $ref: "#/$defs/sizes" }
      classes: { type: array, minItems: 1, items: { type: array, minItems: 1, items: { $ref: "#/$defs/size" } } }
      features: { $ref: "#/$defs/count" }
      replications: { $ref: "#/$defs/size" }
      reference: { type: integer, minimum: 100 }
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
        column: { $ref: "#/$defs/name" }
        below: { type: number }
        at_most: { type: number }
        above: { type: number }
        at_least: { type: number }
        one_of: { $ref: "#/$defs/labels" }
        none_of: { $ref: "#/$defs/labels" }
  dataset:
    type: object
    additionalProperties: false
    required: [label]
    properties:
      paper: { type: boolean }
      title: { $ref: "#/$defs/text" }
      attribution: { $ref: "#/$defs/text" }
      note: { $ref: "#/$defs/text" }
      file: { $ref: "#/$defs/text" }
      url: { type: string, pattern: "^https?://" }
      sources:
        type: array
        items:
          type: object
          additionalProperties: false
          required: [url]
          properties:
            url: { type: string, pattern: "^https?://" }
            members: { type: array, items: { $ref: "#/$defs/text" } }
            hint: { $ref: "#/$defs/text" }
            auth:
              type: object
              propertyNames: { enum: [bearer, username, password] }
              additionalProperties: { $ref: "#/$defs/text" }
      expect:
        type: object
        additionalProperties: false
        properties:
          sha256: { type: string, pattern: "^[0-9a-f]{64}$" }
          rows: { $ref: "#/$defs/count" }
          cases: { $ref: "#/$defs/count" }
          complete_rows: { $ref: "#/$defs/count" }
      stand_in:
        type: object
        additionalProperties: false
        required: [format, rows, cases]
        properties:
          format: { enum: [credit, p53] }
          rows: { $ref: "#/$defs/size" }
          cases: { $ref: "#/$defs/size" }
      read:
        type: object
        additionalProperties: false
        properties:
          delimiter: { $ref: "#/$defs/text" }
          decimal: { enum: [".", ","] }
          encoding: { $ref: "#/$defs/text" }
          sheet: { $ref: "#/$defs/text" }
          header: { type: boolean }
          missing: { type: array, items: { type: [string, number] } }
          missing_label: { type: array, items: { type: [string, number] } }
      label: { $ref: "#/$defs/name" }
      control: { type: [string, number, boolean] }
      groups:
        type: object
        minProperties: 1
        additionalProperties:
          if: { type: object }
          then:
            additionalProperties: false
            required: [columns]
            properties:
              title: { $ref: "#/$defs/text" }
              description: { $ref: "#/$defs/text" }
              columns: { $ref: "#/$defs/columns" }
          else: { $ref: "#/$defs/names" }
      filters: { $ref: "#/$defs/filters" }
      cleanings:
        type: object
        minProperties: 1
        additionalProperties: { $ref: "#/$defs/filters" }
      show: { $ref: "#/$defs/text" }
      standardize: { enum: [true, false, rank] }
      categories: { type: boolean }
      skip_absent: { type: boolean }
      like: { $ref: "#/$defs/text" }
      strata: { $ref: "#/$defs/some_names" }
      covariates: { $ref: "#/$defs/some_names" }
      statistics: { type: array, uniqueItems: true, items: { type: string } }
      s: { $ref: "#/$defs/ratios" }
      split: { $ref: "#/$defs/count" }
      screen:
        type: [boolean, object]
        additionalProperties: false
        properties:
          columns: { $ref: "#/$defs/columns" }
          statistic: { type: string }
          s: { $ref: "#/$defs/positive" }
          each: { enum: [control, rest] }
          method: { enum: [auto, permutation, normal, saddlepoint, spectral, splitting] }
          alternative: { enum: [two-sided, less, greater] }
          check: { type: boolean }
          blocks: { $ref: "#/$defs/count" }
          adjust: { enum: [bh, holm, bonferroni, none] }
          alpha: { $ref: "#/$defs/probability" }
          top: { $ref: "#/$defs/count" }
