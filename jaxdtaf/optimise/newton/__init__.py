"""The polish: Newton steps in double precision on the true peaks."""
