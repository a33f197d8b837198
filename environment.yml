# conda env create --file environment.yml, from this folder. pyproject.toml lists the dependencies.
name: aaopf
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14  # the newest Python waits months for the solvers' wheels
  - ipopt  # the executable, which `aaopf solvers` compares with the embedded Ipopt
  - glpk  # glpsol, for exported models
  - pip
  - pip:
      - --editable .
