"""Heat-bath selected CI, after Holmes, Tubman and Umrigar (2016), in natural orbitals."""
