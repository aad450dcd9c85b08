"""Other people's pictures and models in, and ours out: Dawn products, SPICE kernels, COLMAP and SPC."""
