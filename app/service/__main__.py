"""What a `Child` runs. The argument only names its role in the list of processes."""

from whyview.service.child_loop import main

if __name__ == "__main__":
    main()
