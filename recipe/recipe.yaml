# rattler-build build --recipe recipe --channel conda-forge --output-dir build/conda
package:
  name: diagmc_psi4
  version: 0.1.0

source:
  path: ..

build:
  number: 0
  skip: win
  script: ${{ PYTHON }} -m pip install . --no-deps --no-build-isolation
  python:
    entry_points:
      - diagmc = diagmc_psi4._cli.main:main
      - diagmc-psi4 = diagmc_psi4._plugin.launcher:main

requirements:
  build:
    - ${{ compiler('c') }}
    - ${{ stdlib('c') }}
  host:
    - python
    - pip
    - setuptools >=77
    - cython >=3.0
  run:
    - python
    - numpy >=1.23.2
    - scipy >=1.9.2
    - threadpoolctl >=3.5.0

tests:
  - script:
      - diagmc --help
      - python check_routes.py
    files:
      recipe:
        - check_routes.py
    requirements:
      run:
        - psi4 >=1.11

about:
  summary: High-order Møller-Plesset energies by diagrammatic Monte Carlo, as a Psi4 plugin
  license: LGPL-3.0-or-later
  license_file:
    - LICENSE
    - LICENSE.GPL
