"""A machine with GPUs, made of host memory and g++, on which real CuPy runs. See ../README.md."""
