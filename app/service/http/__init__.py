"""The API process: the FastAPI application, its middleware, and what its routes share."""
