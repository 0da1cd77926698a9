"""A result in words, figures and one HTML page. All three are loops over the files in `sections/`."""
