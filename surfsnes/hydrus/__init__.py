"""Turning a HYDRUS-1D project (Šimůnek et al. 2013, version 4.17's manual) into a case."""
