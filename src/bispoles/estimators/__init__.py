"""From modes to multipoles: the driver, the power spectrum, and a package for each binning."""
