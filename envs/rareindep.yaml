# The jobs' environment for --software-deployment-method conda. rareindep itself is linked in by
# rareindep.post-deploy.sh, so that jobs run the very code that the workflow hashes.
name: rareindep
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - anndata==0.12.19
      - jinja2==3.1.6
      - jsonschema==4.26.0
      - latex2mathml==3.81.1
      - matplotlib==3.11.2
      - narwhals==2.31.0
      - numba==0.68.1
      - numpy==2.4.6
      - pandas==2.3.3
      - platformdirs==4.16.0
      - pyarrow==26.0.1
      - pyreadstat==1.3.8
      - python-calamine==0.11.0
      - pyyaml==6.0.5
      - requests==2.34.2
      - rich==15.0.0
      - scipy==1.17.1
      - threadpoolctl==3.8.0
      - typer==0.29.5
