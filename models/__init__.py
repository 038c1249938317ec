"""Networks, and running them on a database. `runner` ties the packages below together."""
