"""The sections of the report, one file for each topic. See `cosim.report.section` for what they can give."""
