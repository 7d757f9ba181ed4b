"""Binary files other than workbooks and Parquet: those of R and SAS are read, and the rest are named."""
