channels:
- conda-forge
dependencies:
- python=3.11.7
- pip
- pip:
  - mlflow==3.18.2
  - mne==1.13.2
  - numpy==2.4.6
  - pandas==3.1.2
  - pydantic==2.14.4
  - pywavelets==1.9.0
  - pyyaml==6.0.5
  - safetensors==0.8.0
  - scikit-learn==1.9.1
  - scipy==1.17.1
  - threadpoolctl==3.8.0
  - torch==2.13.0
name: mlflow-env
