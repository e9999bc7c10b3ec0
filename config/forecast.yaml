# How well one small box measures f_NG and beta1, from the monopole, from m = 0 and from every m:
#   snakemake --cores 2 --configfile config/forecast.yaml
name: forecast
derivatives: {f_ng: 0.05, beta1: 0.1}  # each is simulated this far below and above its value

n_grid: 64
n_realizations: 40
in_memory: true
k1_edges: [2.6, 3.6]
lmax: 2
shape_bins: 3
runtime_grids: []
