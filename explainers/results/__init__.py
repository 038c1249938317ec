"""What jobs return, as JSON, as sentences and as a page. Nothing here imports torch."""
