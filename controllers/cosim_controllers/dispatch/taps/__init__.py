"""The search over tap sequences, which ends a dispatch on a feeder with regulators or switched capacitors."""
