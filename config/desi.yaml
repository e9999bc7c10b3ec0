# DESI's choices for its second data release. Name your files, then:
#   snakemake --cores 8 --configfile config/desi.yaml
name: desi
files: "data/mock*/LRG_{region}_clustering.dat.fits"
randoms: "data/mock*/LRG_{region}_*_clustering.ran.fits"
own_randoms: true
regions: [NGC, SGC]  # each galactic cap is measured alone
omega_m: 0.315
z_range: [0.4, 0.6]
# DESI's cells are 7.5 Mpc/h. ELG take 960 cells in a box of 7200, and QSO 1152 in 8640.
n_grid: 750
box_size: 5625

binning: tripolar
poles: ["000", "202"]
diagonal: true
k_edges: [0, 0.005, 0.01, 0.015, 0.02, 0.025, 0.03, 0.035, 0.04, 0.045, 0.05,
  0.055, 0.06, 0.065, 0.07, 0.075, 0.08, 0.085, 0.09, 0.095, 0.1, 0.105,
  0.11, 0.115, 0.12, 0.125, 0.13, 0.135, 0.14, 0.145, 0.15, 0.155, 0.16,
  0.165, 0.17, 0.175, 0.18, 0.185, 0.19, 0.195, 0.2]
power_step: 0.001  # DESI's likelihoods join five of these shells
power_max: 0.3

fkp_in_alpha: true
norm_cell: 10
density_power: -0.3333333333  # a weight for B
plain_power: true  # and not for P
temp_gb: 20
