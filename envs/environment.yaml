# conda env create -f envs/environment.yaml, then install bispoles into it with pip, and run
# Snakemake from it. The rules have no environments of their own, so --use-conda is not needed.
name: bispoles
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
