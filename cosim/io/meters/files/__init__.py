"""CSV, workbooks and Parquet as blocks of arrays, whatever their columns mean."""
