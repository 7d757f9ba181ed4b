"""``python -m bayesrate``."""

from bayesrate.cli import main

if __name__ == "__main__":
    main()
