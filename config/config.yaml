# The paper's run. Other configs and --config are laid over this file.
# docs/reference.md lists every key.
name: paper

n_grid: 384
cell_size: 0.56  # or box_size
length_unit: Mpc
power_index: -2  # P(k) = k^-2; or power_table
f_ng: 0.5
beta1: 1.0
n_realizations: 50
seed: 1

k1_edges: [2.0, 2.2]  # or k1_range: [low, high] with k1_bins, for logarithmic bins
lmax: 6
shape_bins: [12, 12, 8, 6]  # for ell = 0, 2, 4, 6

runtime_grids: [16, 24, 32, 64, 96, 128]
