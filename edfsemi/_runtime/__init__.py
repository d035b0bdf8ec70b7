"""What every layer shares: threads, jobs, Dask, progress, labels, and arrays that line up with the data's rows."""
