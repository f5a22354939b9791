$schema: https://json-schema.org/draft/2020-12/schema
description: >
  The types and ranges of config/config.yaml. Which options a scenario or a method takes is read
  from its function's signature, so an option needs an entry here only to have its range checked.
type: object
additionalProperties: false
required: [seed, significance, glmnet_backend, chunk_size, datasets, experiments, criteria]
properties:
  seed: {type: integer, minimum: 0}
  significance: &share {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  glmnet_backend: {enum: [port, r]}
  chunk_size: &count {type: integer, minimum: 1}
  datasets:
    type: object
    propertyNames: &name {type: string, pattern: '^[A-Za-z0-9][A-Za-z0-9_-]*\Z'}
    additionalProperties:
      type: [object, "null"]
      additionalProperties: false
      required: [path, response]
      properties:
        path: &text {type: string, minLength: 1}
        response: *text
        exposure: *text
        flags: {type: array, items: {type: [string, number]}}
  experiments:
    type: object
    additionalProperties: false
    required:
      [success_rates, solutions, errors, pivotality, coverage, rate, condition, scenarios,
       no_signal, real_data]
    properties:
      success_rates: {$ref: "#/$defs/one_scenario"}
      solutions: {$ref: "#/$defs/one_scenario", properties: {replicates: {const: 1}}}
      errors: {$ref: "#/$defs/one_scenario"}
      pivotality: {$ref: "#/$defs/one_scenario"}
      coverage: {$ref: "#/$defs/many_scenarios"}
      rate: {$ref: "#/$defs/one_scenario"}
      condition: {$ref: "#/$defs/many_scenarios"}
      scenarios: {$ref: "#/$defs/many_scenarios"}
      no_signal: {$ref: "#/$defs/many_scenarios"}
      real_data: {$ref: "#/$defs/many_scenarios"}
  criteria:
    type: object
    additionalProperties: false
    minProperties: 9
    properties:
      glmnet_failures: *share
      near_truth: &positive {type: number, exclusiveMinimum: 0}
      pivotal_ratio: {type: number, minimum: 1}
      slope_margin: *positive
      error_ratio: *positive
      false_selections: *positive
      false_alarms: *share
      deviance_ratio: *positive
      noise_columns: *positive

$defs:
  one_scenario:
    type: object
    additionalProperties: false
    required: [replicates, scenario, methods]
    properties:
      replicates: *count
      scenario: {$ref: "#/$defs/scenario", type: object}
      methods: {$ref: "#/$defs/methods"}

  many_scenarios:
    type: object
    additionalProperties: false
    required: [replicates, scenarios, methods]
    properties:
      replicates: *count
      scenarios:
        type: object
        propertyNames: *name
        additionalProperties: {$ref: "#/$defs/scenario"}
      methods: {$ref: "#/$defs/methods"}

  # A list of values spans a grid.
  scenario:
    type: [object, "null"]
    additionalProperties: {items: {type: number}}
    properties:
      function: *text
      methods: {$ref: "#/$defs/methods"}
      n: &size {type: [integer, array], minimum: 2, items: {type: integer, minimum: 2}, minItems: 1, uniqueItems: true}
      p: *size
      s: {<<: *size, minimum: 0, items: {type: integer, minimum: 0}}
      scale: {<<: *size, type: [number, array], minimum: 0, maximum: 10, items: {type: number, minimum: 0, maximum: 10}}
      intercept: {type: number, minimum: -30, maximum: 30}
      correlation: {type: number, exclusiveMinimum: -1, exclusiveMaximum: 1}
      density: {<<: *share, type: [number, "null"]}
      size: {<<: *positive, type: [number, "null"]}
      zero_share: {type: number, minimum: 0, exclusiveMaximum: 1}
      exposure_spread: {type: number, minimum: 0, maximum: 10}
      test_rows: {type: integer, minimum: 0, not: {const: 1}}
      noise_columns: {type: integer, minimum: 0}
      test_share: {type: number, minimum: 0.01, maximum: 0.99}

  methods:
    type: object
    propertyNames: *name
    additionalProperties:
      type: [object, "null"]
      properties:
        function: *text
        rule: {enum: [asymptotic, gaussian, exact]}
        c: *positive
        significance: *share
        n_draws: *count
        solver: {enum: [newton, owlqn]}
        tol: *share
        penalty: {enum: [mcp, l1]}
        dispersion: {enum: [robust, poisson]}
        refit: {type: boolean}
        fit_intercept: {type: boolean}
        folds: {type: integer, minimum: 3}
        lambda_min_ratio: {<<: *share, type: [number, "null"]}
        # The backend is checked and recorded once, at the top level.
        glmnet_backend: {not: {}}
