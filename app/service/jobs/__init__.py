"""What each kind of job is asked, and how it is computed."""
