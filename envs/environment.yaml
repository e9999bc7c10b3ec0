# conda env create -f envs/environment.yaml, then install bispoles into it with pip.
name: bispoles
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
