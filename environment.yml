# What hdg-burgers needs, from conda-forge. `make` builds this environment by itself.
# Versions end in `.*`, because conda reads a bare 3.25 before a build string as 3.25.0.
name: hdg-burgers
channels:
  - conda-forge
dependencies:
  - python=3.12.*
  - fenics-dolfinx=0.11.0
  - petsc=3.25.*=*real*
  - petsc4py=3.25.*
  - mpich=5.0.*
  - mpi4py=4.1.*
  - libblas=*=*openblas  # With BLIS, the products of small matrices are many times slower.
  - numpy=2.5.*
  - scipy=1.18.*
  - h5py=3.16.*
  - matplotlib-base=3.11.*
  - pillow=12.*
  - threadpoolctl=3.*
  - tqdm=4.*
  - pip=26.*
  - setuptools=84.*
variables:
  PYTHONNOUSERSITE: "1"  # A NumPy in the user's own site-packages would shadow this one.
