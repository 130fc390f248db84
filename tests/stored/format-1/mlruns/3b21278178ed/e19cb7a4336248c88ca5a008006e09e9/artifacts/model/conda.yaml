channels:
- conda-forge
dependencies:
- python=3.11.7
- pip<=23.2.1
- pip:
  - mlflow==3.18.2
  - cachetools==7.3.6
  - charset-normalizer==3.5.3
  - filelock==4.7.0
  - numpy==2.4.6
  - pandas==3.1.2
  - pyarrow==26.0.1
  - pydantic==2.14.4
  - python-calamine==0.11.0
  - pyyaml==6.0.5
  - scikit-learn==1.9.1
  - scipy==1.17.1
name: mlflow-env
