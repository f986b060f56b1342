name: kp-pinns
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - --constraint requirements.txt
      - --editable .[book,test,dask]
