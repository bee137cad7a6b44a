"""What a run keeps on disk to go on from: checkpoints, the wave-function file, and the lock."""
