# Your own grids or catalogues in place of the simulation:
#   snakemake --cores 8 --configfile config/own_files.yaml
name: mine
files: "data/*.npy"  # a path, a glob, or a list of them
box_size: 1000  # may be left out for 21cmFAST files and snapshots, which state it
length_unit: Mpc/h
k1_range: [0.1, 0.3]  # leave both out for the whole range
k1_bins: 2

# For 21-cm fields:
# wedge: 1.0
# k_par_min: 0.1

# For grids:
# contrast: true  # the files hold a density
# window: cic

# For catalogues:
# n_grid: 256
# weights: [mass]  # columns to multiply, or none
# position_scale: 0.001  # kpc/h to Mpc/h
# velocity_factor: header  # redshift space, from a snapshot's header

# To compare with the local quadratic model, and fit it, also set f_ng, beta1 and P(k):
# predict: true
