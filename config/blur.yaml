# What redshift errors cost, from m = 0 and from every m:
#   snakemake --cores 2 --configfile config/blur.yaml
name: blur
scan: {redshift_error: [0, 0.25, 0.5, 1]}  # in Mpc; k1 times it is 0 to 3
derivatives: {f_ng: 0.05, beta1: 0.1}
# About the signal's own power at k1. Without noise, a known blur would lose nothing.
noise: 0.1

n_grid: 64
n_realizations: 16
in_memory: true
k1_edges: [2.6, 3.6]
lmax: 4
shape_bins: 3
fit_covariance: gaussian
runtime_grids: []
