# The paper's test on the sky: its field as a survey, through the window, to a fit.
#   snakemake --cores 2 --configfile config/sky.yaml
name: sky
footprint: [-28, 28, -24, 24, 900, 1750]  # the limits of RA, Dec and distance
n_galaxies: 800000
n_grid: 80
box_size: 2000
length_unit: Mpc/h

power_amplitude: 5  # P(k) = 5 / k^2: low enough that the density stays positive
f_ng: 1.0
beta1: 1.0
n_realizations: 30
seed: 1

binning: shells
k_edges: [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08]
lmax: 2
window_precision: 0.01
