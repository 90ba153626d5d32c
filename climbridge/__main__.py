"""python -m climbridge: the cache, and a check of the GPU."""

from climbridge.cli.tools import main

if __name__ == "__main__":
    main()
