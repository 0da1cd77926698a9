"""The controls of the feeder that move in steps: regulators, and switched capacitors."""
