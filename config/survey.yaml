# Mocks of a galaxy survey, with their mean, covariance and figures. Name your files, then:
#   snakemake --cores 8 --configfile config/survey.yaml
name: survey
files: "data/mock_*.fits"  # RA, DEC, Z; optionally WEIGHT, WEIGHT_FKP and NZ
randoms: "data/randoms*.fits"  # shared; "data/mock_*_randoms*.fits" would give each mock its own
omega_m: 0.31
n_grid: 128

# regions: [NGC, SGC]  # stand for {region} in the paths, and are combined
# data: data/galaxies.fits  # set against the mocks, with its chi-squared
# z_range: [0.43, 0.7]
# fkp_p0: 10000  # makes FKP weights from NZ
# box_size: 3500  # default: the randoms' extent, padded
# k_edges: [0.01, 0.02, 0.03, 0.04, 0.05, 0.06]  # default: about 20 equal shells
