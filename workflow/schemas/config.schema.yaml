# Written by `make reference` in bispoles. Add keys of your own at the end.
$schema: "https://json-schema.org/draft/2020-12/schema"
type: object
additionalProperties: false
properties:
  box_size: {"type": "array", "items": {"type": "number", "exclusiveMinimum": 0}, "minItems": 1, "maxItems": 3, "description": "1 to 3 numbers, above 0"}
  binning: {"type": "string", "enum": ["shapes", "shells", "tripolar"], "description": "one of shapes, shells, tripolar"}
  k1_edges: {"type": "array", "items": {"type": "number"}, "minItems": 2, "description": "2 or more numbers"}
  shape_bins: {"type": "array", "items": {"type": "integer", "minimum": 1}, "minItems": 1, "default": [12, 12, 8, 6], "description": "1 or more whole numbers, 1 or more, such as [12, 12, 8, 6]"}
  ring_edges: {"type": "array", "items": {"type": "number"}, "minItems": 2, "description": "2 or more numbers"}
  cell_radii: {"type": "string", "enum": ["triangles", "rings"], "default": "triangles", "description": "one of triangles, rings"}
  k_edges: {"type": "array", "items": {"type": "number"}, "minItems": 2, "description": "2 or more numbers"}
  lmax: {"type": "integer", "minimum": 0, "default": 6, "description": "a whole number, 0 or more, such as 6"}
  mmax: {"type": "integer", "minimum": 0, "description": "a whole number, 0 or more"}
  odd: {"type": "boolean", "default": false, "description": "true or false, such as False"}
  poles: {"type": "array", "items": {"type": "string"}, "minItems": 1, "description": "1 or more names"}
  diagonal: {"type": "boolean", "description": "true or false"}
  power_edges: {"type": "array", "items": {"type": "number"}, "minItems": 2, "description": "2 or more numbers"}
  los: {"type": "string", "enum": ["x", "y", "z", "xy", "xz", "yz", "xyz"], "description": "one of x, y, z, xy, xz, yz, xyz"}
  observer: {"type": "array", "items": {"type": "number"}, "minItems": 3, "maxItems": 3, "description": "3 numbers"}
  precision: {"type": "string", "enum": ["single", "double"], "default": "single", "description": "one of single, double"}
  wedge: {"type": ["number", "string"], "minimum": 0, "description": "a number, 0 or more, or horizon"}
  k_par_min: {"type": "number", "minimum": 0, "description": "a number, 0 or more"}
  k_par_max: {"type": "number", "minimum": 0, "description": "a number, 0 or more"}
  k_perp_min: {"type": "number", "minimum": 0, "description": "a number, 0 or more"}
  k_perp_max: {"type": "number", "minimum": 0, "description": "a number, 0 or more"}
  redshift: {"type": "number", "minimum": 0, "description": "a number, 0 or more"}
  threads: {"type": "integer", "minimum": 1, "description": "a whole number, 1 or more"}
  memory_gb: {"type": "number", "exclusiveMinimum": 0, "description": "a number, above 0"}
  dataset: {"type": "string", "description": "a name"}
  length_unit: {"type": "string", "description": "a name"}
  raw_shape: {"type": "array", "items": {"type": "integer"}, "minItems": 3, "maxItems": 3, "description": "3 whole numbers"}
  raw_dtype: {"type": "string", "description": "a name"}
  raw_order: {"type": "string", "enum": ["C", "F"], "description": "one of C, F"}
  contrast: {"type": "boolean", "description": "true or false"}
  window: {"type": "string", "enum": ["ngp", "cic", "tsc", "pcs"], "description": "one of ngp, cic, tsc, pcs"}
  slices: {"type": "array", "items": {"type": "integer", "minimum": 0}, "minItems": 2, "maxItems": 2, "description": "2 increasing whole numbers, 0 or more"}
  taper: {"type": "string", "description": "a name"}
  n_grid: {"type": "integer", "description": "the number of cells along a side", "minimum": 4, "maximum": 8192}
  assignment: {"type": "string", "enum": ["ngp", "cic", "tsc", "pcs"], "description": "one of ngp, cic, tsc, pcs"}
  interlace: {"type": "boolean", "description": "true or false"}
  shot_noise: {"type": "boolean", "description": "true or false"}
  columns: {"type": "array", "items": {"type": "string"}, "minItems": 3, "description": "3 or more names"}
  positions: {"type": "array", "items": {"type": "string"}, "minItems": 1, "maxItems": 3, "description": "1 to 3 names"}
  velocities: {"type": "array", "items": {"type": "string"}, "minItems": 1, "maxItems": 3, "description": "1 to 3 names"}
  weights: {"type": "array", "items": {"type": "string"}, "minItems": 1, "description": "1 or more names"}
  where: {"type": "array", "items": {"type": "string"}, "minItems": 1, "description": "1 or more names"}
  position_scale: {"type": "number", "exclusiveMinimum": 0, "description": "a number, above 0"}
  velocity_factor: {"type": ["number", "string"], "description": "a number, or header"}
  randoms: {"type": "array", "items": {"type": "string"}, "minItems": 1, "description": "1 or more names"}
  omega_m: {"type": "number", "exclusiveMinimum": 0, "maximum": 1, "description": "a number, above 0, at most 1"}
  z_range: {"type": "array", "items": {"type": "number", "minimum": 0}, "minItems": 2, "maxItems": 2, "description": "2 increasing numbers, 0 or more"}
  fkp_p0: {"type": "number", "minimum": 0, "description": "a number, 0 or more"}
  density_power: {"type": "number", "minimum": -3, "maximum": 3, "description": "a number, -3 or more, at most 3"}
  plain_power: {"type": "boolean", "description": "true or false"}
  periodic: {"type": "boolean", "description": "true or false"}
  fkp_in_alpha: {"type": "boolean", "description": "true or false"}
  norm_cell: {"type": "number", "exclusiveMinimum": 0, "description": "a number, above 0"}
  fkp_weights: {"type": "string", "description": "a name"}
  density: {"type": "string", "description": "a name"}
  randoms_columns: {"type": "array", "items": {"type": "string"}, "minItems": 3, "description": "3 or more names"}
  randoms_positions: {"type": "array", "items": {"type": "string"}, "minItems": 1, "maxItems": 3, "description": "1 to 3 names"}
  randoms_weights: {"type": "array", "items": {"type": "string"}, "minItems": 1, "description": "1 or more names"}
  randoms_fkp_weights: {"type": "string", "description": "a name"}
  randoms_density: {"type": "string", "description": "a name"}
  f_ng: {"type": "number", "minimum": -1000000, "maximum": 1000000, "default": 0.5, "description": "a number, -1000000 or more, at most 1000000, such as 0.5"}
  beta1: {"type": "number", "exclusiveMinimum": -1, "maximum": 100, "default": 1.0, "description": "a number, above -1, at most 100, such as 1.0"}
  b1: {"type": "number", "minimum": -20, "maximum": 20, "description": "a number, -20 or more, at most 20"}
  b2: {"type": "number", "minimum": -100, "maximum": 100, "description": "a number, -100 or more, at most 100"}
  growth_rate: {"type": "number", "minimum": 0, "maximum": 5, "description": "a number, 0 or more, at most 5"}
  f_nl_local: {"type": "number", "minimum": -10000000, "maximum": 10000000, "description": "a number, -10000000 or more, at most 10000000"}
  f_nl_equilateral: {"type": "number", "minimum": -10000000, "maximum": 10000000, "description": "a number, -10000000 or more, at most 10000000"}
  f_nl_orthogonal_cmb: {"type": "number", "minimum": -10000000, "maximum": 10000000, "description": "a number, -10000000 or more, at most 10000000"}
  f_nl_orthogonal: {"type": "number", "description": "a number"}
  b_phi: {"type": "number", "minimum": -100, "maximum": 100, "description": "a number, -100 or more, at most 100"}
  b_phi_delta: {"type": "number", "minimum": -100, "maximum": 100, "description": "a number, -100 or more, at most 100"}
  p_phi: {"type": "number", "minimum": -20, "maximum": 20, "description": "a number, -20 or more, at most 20"}
  a_s: {"type": "number", "exclusiveMinimum": 0, "maximum": 0.001, "description": "a number, above 0, at most 0.001"}
  n_s: {"type": "number", "exclusiveMinimum": 0, "maximum": 2, "description": "a number, above 0, at most 2"}
  redshift_error: {"type": "number", "minimum": 0, "description": "a number, 0 or more"}
  beam: {"type": "number", "minimum": 0, "description": "a number, 0 or more"}
  noise: {"type": "number", "minimum": 0, "description": "a number, 0 or more"}
  paired: {"type": "boolean", "description": "true or false"}
  power_index: {"type": "number", "minimum": -6, "maximum": 6, "default": -2.0, "description": "a number, -6 or more, at most 6, such as -2.0"}
  power_amplitude: {"type": "number", "exclusiveMinimum": 0, "default": 1.0, "description": "a number, above 0, such as 1.0"}
  power_table: {"type": "string", "description": "a name"}
  power_table_unit: {"type": "string", "enum": ["h/Mpc", "1/Mpc"], "description": "one of h/Mpc, 1/Mpc"}
  little_h: {"type": "number", "minimum": 0.2, "maximum": 2, "description": "a number, 0.2 or more, at most 2"}
  power_range: {"type": "array", "items": {"type": "number", "minimum": 0}, "minItems": 2, "maxItems": 2, "description": "2 numbers, 0 or more"}
  k_range: {"type": "array", "items": {"type": "number", "minimum": 0}, "minItems": 2, "maxItems": 2, "description": "2 numbers, 0 or more"}
  priors: {"type": "array", "items": {"type": "string"}, "minItems": 1, "description": "1 or more names"}
  assumed_omega_m: {"type": "number", "exclusiveMinimum": 0, "maximum": 1, "description": "a number, above 0, at most 1"}
  truth: {"type": "array", "items": {"type": "string"}, "minItems": 1, "description": "1 or more names"}
  mean_density: {"type": "number", "exclusiveMinimum": 0, "description": "a number, above 0"}
  max_steps: {"type": "integer", "minimum": 0, "description": "a whole number, 0 or more"}
  name: {"type": "string", "default": "files", "description": "a folder name of up to 80 letters, without slashes or braces", "pattern": "^[^\\s./\\\\{}]([^/\\\\{}\\x00-\\x1f]{0,78}[^\\s/\\\\{}])?$"}
  cell_size: {"type": "number", "exclusiveMinimum": 0, "description": "a number, above 0"}
  n_realizations: {"type": "integer", "minimum": 1, "maximum": 10000, "default": 50, "description": "a whole number, 1 or more, at most 10000, such as 50"}
  seed: {"type": "integer", "minimum": 0, "maximum": 9223372036854775807, "default": 1, "description": "a whole number, 0 or more, at most 9223372036854775807, such as 1"}
  k1_range: {"type": "array", "items": {"type": "number", "exclusiveMinimum": 0}, "minItems": 2, "maxItems": 2, "description": "2 numbers, above 0"}
  k1_bins: {"type": "integer", "minimum": 1, "maximum": 1000, "default": 10, "description": "a whole number, 1 or more, at most 1000, such as 10"}
  power_step: {"type": "number", "exclusiveMinimum": 0, "description": "a number, above 0"}
  power_max: {"type": "number", "exclusiveMinimum": 0, "description": "a number, above 0"}
  draw_k1_bins: {"type": "string", "enum": ["all", "highest"], "description": "one of all, highest"}
  delta_sigma: {"type": "string", "enum": ["mean", "realization"], "default": "mean", "description": "one of mean, realization"}
  files: {"type": "array", "items": {"type": "string"}, "minItems": 1, "description": "1 or more names"}
  data: {"type": "string", "description": "a name"}
  data_randoms: {"type": "array", "items": {"type": "string"}, "minItems": 1, "description": "1 or more names"}
  own_randoms: {"type": "boolean", "description": "true or false"}
  regions: {"type": "array", "items": {"type": "string"}, "minItems": 2, "description": "2 or more names"}
  predict: {"type": "boolean", "description": "true or false"}
  footprint: {"type": "array", "items": {"type": "number"}, "minItems": 6, "maxItems": 6, "description": "6 numbers"}
  n_galaxies: {"type": "integer", "minimum": 1000, "maximum": 100000000, "default": 500000, "description": "a whole number, 1000 or more, at most 100000000, such as 500000"}
  make_window: {"type": "boolean", "description": "true or false"}
  window_precision: {"type": "number", "minimum": 0.0001, "maximum": 1, "description": "a number, 0.0001 or more, at most 1"}
  n_mocks: {"type": "integer", "minimum": 1, "maximum": 1000000, "description": "a whole number, 1 or more, at most 1000000"}
  radial_constraint: {"type": "boolean", "description": "true or false"}
  full_resolution: {"type": "boolean", "description": "true or false"}
  fit_galaxies: {"type": "boolean", "description": "true or false"}
  samples: {"type": "string", "description": "a name"}
  fit_covariance: {"type": "string", "enum": ["gaussian", "analytic", "sample", "banded"], "description": "one of gaussian, analytic, sample, banded"}
  scan: {"type": "object", "description": "a mapping"}
  derivatives: {"type": "object", "description": "a mapping"}
  in_memory: {"type": "boolean", "description": "true or false"}
  temp_gb: {"type": "number", "exclusiveMinimum": 0, "description": "a number, above 0"}
  shards: {"type": "integer", "minimum": 1, "maximum": 1000, "default": 1, "description": "a whole number, 1 or more, at most 1000, such as 1"}
  scratch: {"type": "string", "description": "a folder, such as $TMPDIR", "pattern": "^([^{}]|\\$\\{\\w+\\})+$"}
  runtime_grids: {"type": "array", "items": {"type": "integer", "minimum": 8, "maximum": 1024}, "minItems": 0, "description": "0 or more whole numbers, 8 or more, at most 1024"}
  runtime_full_grids: {"type": "array", "items": {"type": "integer", "minimum": 8, "maximum": 1024}, "minItems": 1, "default": [16, 24, 32, 40, 64, 96, 128, 192, 256, 384], "description": "1 or more whole numbers, 8 or more, at most 1024, such as [16, 24, 32, 40, 64, 96, 128, 192, 256, 384]"}
