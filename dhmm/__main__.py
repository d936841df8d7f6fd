"""``python -m dhmm``."""

from dhmm.cli import main

if __name__ == "__main__":
    main()
