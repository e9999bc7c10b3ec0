# The four patches of BOSS DR12, as Philcox & Ivanov measured them. docs/guides/cosmology.md says
# where to get the tables. Put this file beside them, and run: bispoles fit boss.yaml -o fit

# These keys hold for every sample.
power_edges: {from: 0.01, to: 0.25, step: 0.005}
k_edges: {from: 0.01, to: 0.08, step: 0.01}
power_range: [0.01, 0.2]
k_range: [0.01, 0.08]
assumed_omega_m: 0.31
covariance_mocks: 2048
priors:
  omega_b: 0.02268
  # This B keeps its shot noise.
  noise_b: [1, 2]
  noise_bf: [1, 2]
  noise_b0: [1, 2]

samples:
  ngc_z1:
    data: ngc_z1.csv
    covariance: ngc_z1_covariance.npy
    redshift: 0.38
    mean_density: 2.857e-4
  sgc_z1:
    data: sgc_z1.csv
    covariance: sgc_z1_covariance.npy
    redshift: 0.38
    mean_density: 2.857e-4
  ngc_z3:
    data: ngc_z3.csv
    covariance: ngc_z3_covariance.npy
    redshift: 0.61
    mean_density: 2e-4
  sgc_z3:
    data: sgc_z3.csv
    covariance: sgc_z3_covariance.npy
    redshift: 0.61
    mean_density: 2e-4
