"""The experiments of Zhu, Chen and Xie, doi:10.3934/cpaa.2021132."""
