# conda env create -f environment.yml
name: trfcore
channels:
  - conda-forge
  - bioconda
dependencies:
  - python>=3.11
  - cartopy>=0.23
  - fonttools>=4.22
  - h5py>=3.11
  - python-isal>=1.6
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - ncompress>=1.0
  - numpy>=2.0
  - pandas>=2.2.2
  - pyarrow>=16
  - pydantic>=2.12
  - pyerfa>=2.0.1.3
  - pyproj>=3.6
  - pyyaml>=6
  - requests>=2.32.2
  - rich>=13
  - scipy>=1.14
  - snakemake>=9.16.3,<10
  - tenacity>=8.2
  - threadpoolctl>=3.5
  - typer>=0.17.5
  - urllib3>=2.0.2
  - pip
  - pip:
      - -e .
