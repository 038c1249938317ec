"""What each kind of job is asked, and how it is computed. A new kind is a request and an entry in `KINDS`."""
