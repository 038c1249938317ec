"""What an `IsolatedProcess` runs. The argument only names its role in the list of processes."""

from whyview.service.workers.process_main import main

if __name__ == "__main__":
    main()
