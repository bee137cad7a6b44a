"""The three-body term for large systems, factorized over the nuclei. sums.py has its formula."""
