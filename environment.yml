# For machines that the DOLFINx wheel does not serve. Untested: see docs/install.md.
name: fxpod
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - pip
  - c-compiler
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - slepc4py
  - mpich
  - python-gmsh>=4.13
  - rasterio>=1.4
  # The rest are pyproject.toml's dependencies.
  - cyclopts>=4
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - numpy>=2
  - openpyxl>=3.1
  - pillow>=11
  - pydantic>=2.10
  - pyvista>=0.49
  - rich>=13.6
  - scipy>=1.14
  - tifffile>=2024.8
