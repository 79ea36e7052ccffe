"""The release pairs that the benchmark measures, and the scripts that make them."""
