# The paper's test field in shells, with all 9 multipoles; a few minutes on two cores:
#   snakemake --cores 2 --configfile config/shells.yaml
name: shells
binning: shells
n_grid: 128
n_realizations: 50
k_edges: [0.2, 0.5, 0.8, 1.1, 1.4, 1.7, 2.0, 2.3, 2.6, 2.9, 3.2, 3.5]
lmax: 4
