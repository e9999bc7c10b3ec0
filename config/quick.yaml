# All 16 multipoles in about a minute on two cores:
#   snakemake --cores 2 --configfile config/quick.yaml
name: quick
n_grid: 96
n_realizations: 20
k1_edges: [2.6, 3.6]
shape_bins: [8, 8, 6, 4]
runtime_grids: [16, 24, 48, 64, 96]
