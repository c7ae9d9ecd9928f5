# Everything that modis-warp needs, ready built. In a clone:
#   conda env create -f environment.yml && conda activate modis-warp && pip install --no-deps .
name: modis-warp
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - basemap-data>=2.0,<3
  - click>=8.2
  - dask-core>=2024.8
  - distributed>=2024.8
  - h5py>=3.12.1
  - jinja2>=3.1
  - locket>=1.0
  - matplotlib-base>=3.9
  - netcdf4>=1.7.2
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2.2
  - platformdirs>=4.0
  - pyhdf>=0.11.6
  - pyogrio>=0.10
  - pyproj>=3.6
  - python-isal>=1.7
  - rasterio>=1.4
  - rich>=14.2
  - rioxarray>=0.17
  - scipy>=1.13
  - shapely>=2
  - threadpoolctl>=3.5
  - xarray>=2025.11
