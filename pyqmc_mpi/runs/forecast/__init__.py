"""What a run will cost: short timings of its kernels, and a model of the job that they make up."""
