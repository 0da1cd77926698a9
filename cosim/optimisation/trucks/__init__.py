"""Where trucks connect: the stops worth their price, a stop for each season, and the best one to stay at."""
