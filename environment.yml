# conda env create --file environment.yml, from this folder. pyproject.toml lists the dependencies.
name: aaopf
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14  # the newest Python waits months for the solvers' wheels
  - pip
  - pip:
      - --editable .
