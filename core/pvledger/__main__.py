"""``python -m pvledger``."""

from pvledger.cli import main

if __name__ == "__main__":
    main(prog_name="pvledger")
