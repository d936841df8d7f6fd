"""The compiled loops: arrays in, arrays out.

Three habits run through them. A Python function beside each kernel checks the arguments and
allocates the memory; a kernel that runs out of room says so, and is called again with more. Named
tuples of arrays stand in for objects. And an index is cast to ``np.uintp`` in an inner loop, since
Numba tests every signed index for being negative.
"""
