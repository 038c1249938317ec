"""Getting a queued job to a worker, locally or through Celery, and running it in a process of its own."""
