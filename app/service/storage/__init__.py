"""All that outlives a process: files in the workspace, and records of them, of jobs and of workers."""
