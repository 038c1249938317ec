"""Work on clients' files and SQL while a request waits, done in processes apart from the API's."""
