"""The use of MPI: launching, the communicator, exact sums over ranks, and load balancing."""
