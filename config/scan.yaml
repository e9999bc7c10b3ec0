# What f_NG and beta1 do to the multipoles, side by side; under three minutes on two cores:
#   snakemake --cores 2 --configfile config/scan.yaml
name: scan
scan:
  f_ng: [0.25, 0.5]
  beta1: [0.5, 1.0]

n_grid: 64
n_realizations: 12
in_memory: true
k1_edges: [2.6, 3.6]
lmax: 2
shape_bins: 6
runtime_grids: []
