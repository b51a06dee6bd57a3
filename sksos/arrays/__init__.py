"""Read arrays of any kind and size, one block of rows at a time.

`blocks` cuts arrays, memory maps, sparse matrices and Dask arrays into dense blocks. The rest,
such as `whitening`, is written as a sum or a map over them. Callers ask `lazy.is_lazy` where a
Dask array needs more care, as when a pass over it is too costly to repeat.
"""
