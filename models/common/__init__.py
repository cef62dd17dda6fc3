"""Terms that all clusters share. A cluster's own regression is then its deviation from them."""
