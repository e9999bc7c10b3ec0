$schema: "https://json-schema.org/draft/2020-12/schema"
description: The config of the bispoles workflow. Each description completes "Set it to ...".
type: object
additionalProperties: false
properties:
  name: {type: string, pattern: '^[^\s./\\{}]([^/\\{}\x00-\x1f]{0,78}[^\s/\\{}])?$', default: files,
    description: "a folder name of up to 80 letters, without slashes or braces"}

  n_grid: {type: integer, minimum: 4, maximum: 8192, description: the number of cells along a side}
  cell_size: {type: number, exclusiveMinimum: 0, description: the positive length of a cell}
  box_size: {type: array, items: {type: number, exclusiveMinimum: 0}, minItems: 1, maxItems: 3,
    description: "one length, or three as [Lx, Ly, Lz]"}
  length_unit: {type: string, description: "the unit of lengths, such as Mpc or Mpc/h"}
  f_ng: {type: number, minimum: -1000000, maximum: 1000000, default: 0.5,
    description: "the quadratic coefficient, such as 0.5"}
  beta1: {type: number, exclusiveMinimum: -1, maximum: 100, default: 1,
    description: "the linear distortion parameter, above -1"}
  n_realizations: {type: integer, minimum: 1, maximum: 10000, default: 50,
    description: a whole number from 1 to 10000}
  seed: {type: integer, minimum: 0, maximum: 9223372036854775807, default: 1,
    description: "a whole number, 0 or more"}
  power_index: {type: number, minimum: -6, maximum: 6, default: -2, description: n in P = A k^n}
  power_amplitude: {type: number, exclusiveMinimum: 0, default: 1, description: A in P = A k^n}
  power_table: {type: string, description: the path of a table of k and P(k)}
  power_table_unit: {type: string, enum: [h/Mpc, 1/Mpc], description: h/Mpc or 1/Mpc}
  little_h: {type: number, minimum: 0.2, maximum: 2, description: "H0 / 100, such as 0.67"}

  binning: {type: string, enum: [shapes, shells], description: shapes or shells}
  k_edges: {type: array, items: {type: number}, minItems: 2,
    description: "the increasing edges of the shells, such as [0.02, 0.04, 0.06]"}
  mmax: {type: integer, minimum: 0, description: the highest m}
  observer: {type: array, items: {type: number}, minItems: 3, maxItems: 3,
    description: "[X, Y, Z], in the unit of the box"}
  k1_edges: {type: array, items: {type: number}, minItems: 2,
    description: "increasing edges, such as [2.0, 2.2]"}
  k1_range: {type: array, items: {type: number, exclusiveMinimum: 0}, minItems: 2, maxItems: 2,
    description: "[lowest, highest], both positive"}
  k1_bins: {type: integer, minimum: 1, maximum: 1000, default: 10,
    description: the number of logarithmic bins in k1_range}
  shape_bins: {type: array, items: {type: integer, minimum: 1}, minItems: 1,
    default: [12, 12, 8, 6], description: "one number, or a list with one for each even ell"}
  lmax: {type: integer, minimum: 0, default: 6, description: the highest multipole}
  odd: {type: boolean, default: false, description: true or false}
  ring_edges: {type: array, items: {type: number}, minItems: 2,
    description: "increasing radii, in units of 2 pi / min(Lx, Ly)"}
  cell_radii: {type: string, enum: [triangles, rings], default: triangles,
    description: triangles or rings}
  los: {type: string, enum: [x, "y", z], default: z, description: "x, y or z"}
  precision: {type: string, enum: [single, double], default: single, description: single or double}
  wedge: {type: [number, string], description: "the wedge's slope, or horizon"}
  redshift: {type: number, exclusiveMinimum: 0, description: "the redshift of the horizon's wedge"}
  k_par_min: {type: number, minimum: 0, description: "a wave number, 0 or more"}
  k_par_max: {type: number, minimum: 0, description: "a wave number, 0 or more"}
  k_perp_min: {type: number, minimum: 0, description: "a wave number, 0 or more"}
  k_perp_max: {type: number, minimum: 0, description: "a wave number, 0 or more"}
  delta_sigma: {type: string, enum: [mean, realization], default: mean,
    description: mean or realization}
  draw_k1_bins: {type: string, enum: [all, highest], description: all or highest}

  files: {type: array, items: {type: string}, minItems: 1,
    description: "a path or a glob, or a list of them"}
  data: {type: string, description: the path of one catalogue to set against the files}
  randoms: {type: array, items: {type: string}, minItems: 1,
    description: "a path or a glob of a survey's randoms, or a list of them"}
  omega_m: {type: number, exclusiveMinimum: 0, maximum: 1, description: "Ω_m, such as 0.31"}
  z_range: {type: array, items: {type: number}, minItems: 2, maxItems: 2,
    description: "[lowest, highest] redshift"}
  fkp_p0: {type: number, minimum: 0, description: "the power in FKP weights, such as 10000"}
  predict: {type: boolean, description: true or false}
  dataset: {type: string, description: the name of an array in the files}
  contrast: {type: boolean, description: true or false}
  window: {type: string, enum: [ngp, cic, tsc, pcs], description: "ngp, cic, tsc or pcs"}
  slices: {type: array, items: {type: integer}, minItems: 2, maxItems: 2,
    description: "[first, after the last] along the line of sight"}
  taper: {type: string, enum: [hann, blackman, blackman-harris],
    description: "hann, blackman or blackman-harris"}
  raw_shape: {type: array, items: {type: integer}, minItems: 3, maxItems: 3,
    description: "[Nx, Ny, Nz]"}
  raw_dtype: {type: string, description: "a NumPy type, such as <f4"}
  raw_order: {type: string, enum: [C, F], description: C or F}
  assignment: {type: string, enum: [ngp, cic, tsc, pcs], description: "ngp, cic, tsc or pcs"}
  interlace: {type: boolean, description: true or false}
  columns: {type: array, items: {type: string}, minItems: 3,
    description: "a name for each column, such as [x, y, z, w]"}
  positions: {type: array, items: {type: string}, minItems: 1, maxItems: 3,
    description: the name of one vector column or of three columns}
  velocities: {type: array, items: {type: string}, minItems: 1, maxItems: 3,
    description: the name of one vector column or of three columns}
  weights: {type: array, items: {type: string}, minItems: 1,
    description: "the names of columns to multiply, or none"}
  position_scale: {type: number, exclusiveMinimum: 0, description: a positive factor}
  velocity_factor: {type: [number, string], description: "(1 + z) / H(z), or header"}

  threads: {type: integer, minimum: 1, description: the number of threads of one job}
  memory_gb: {type: number, exclusiveMinimum: 0, description: the memory of one job in GB}
  temp_gb: {type: number, exclusiveMinimum: 0, default: 10,
    description: the most GB of temporary files that a local run may hold}
  shards: {type: integer, minimum: 1, maximum: 1000, default: 1,
    description: the number of jobs that share Step II of one realization}
  scratch: {type: string, pattern: '^([^{}]|\$\{\w+\})+$',
    description: "a folder on each node's own disk, such as $TMPDIR"}
  runtime_grids: {type: array, items: {type: integer, minimum: 8, maximum: 1024},
    description: "the grid sizes to time in every run, or [] for none"}
  runtime_full_grids: {type: array, items: {type: integer, minimum: 8, maximum: 1024}, minItems: 1,
    default: [16, 24, 32, 40, 64, 96, 128, 192, 256, 384],
    description: the grid sizes that `snakemake runtime` times}
