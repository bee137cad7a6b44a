"""The three-body term for large systems, in factorized form. tables.py has its formula."""
