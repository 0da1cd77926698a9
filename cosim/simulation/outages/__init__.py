"""A feeder's load blocks, what fails and what that cuts off, and the replay of a restoration."""
