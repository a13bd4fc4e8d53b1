"""`python -m policystore` is the `policystore` command."""

from policystore.cli import main

if __name__ == "__main__":
    main()
