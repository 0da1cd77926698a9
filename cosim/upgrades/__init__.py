"""What may be built on a feeder besides storage: the offers of a scenario, and the works chosen from them."""
