"""Sum the pairs: the kernel, tiling, merging and capping."""
