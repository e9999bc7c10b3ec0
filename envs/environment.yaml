# `make reference` writes this. `snakemake --sdm conda` runs the jobs in it, with
# the bispoles that Snakemake itself imports.
name: bispoles
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - astropy==8.0.3
      - camb==2.0.5
      - corner==2.3.0
      - emcee==3.1.6
      - h5py==3.16.0
      - hdf5plugin==7.1.0
      - joblib==1.6.0
      - jsonschema==4.26.0
      - matplotlib==3.11.2
      - numba==0.68.1
      - numpy==2.4.6
      - pandas==3.1.2
      - psutil==7.2.2
      - pyarrow==26.0.1
      - pyFFTW==0.15.1
      - Pygments==2.21.0
      - PyYAML==6.0.5
      - scipy==1.17.1
      - snakemake==9.27.2
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
      - velocileptors==3.1
