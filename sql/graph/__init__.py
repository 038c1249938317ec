"""The database as arrays by row id: which rows exist, who refers to whom, and cells fetched on demand."""
