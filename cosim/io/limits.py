"""The largest inputs that are accepted. Each is far above real use; past it the refusal is quick."""

MEGABYTE = 2**20

MAX_STEPS = 600_000  # a year of minutes fits
MAX_NODES = 500_000
MAX_FILE_BYTES = 256 * MEGABYTE
MAX_ROWS = 5_000_000
MAX_REDIRECT_DEPTH = 50
MAX_VEHICLES = 5_000_000
MAX_PARTICLES = 2_000
MAX_ITERATIONS = 100_000
MAX_UNITS = 100
MAX_DRAWS = 100_000

# A file of meters is read a block at a time, so it may be far larger than other files.
MAX_METER_FILE_BYTES = 16_384 * MEGABYTE
MAX_METERS = 50_000
MAX_READINGS = 250_000_000  # meters times intervals: a year of quarter hours for 7,000 meters fits
