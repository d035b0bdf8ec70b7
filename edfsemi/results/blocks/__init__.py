"""All that differs for a Dask frame: ordinary fits of blocks of its rows, whose coefficients are pooled."""
