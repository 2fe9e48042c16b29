"""`python -m hudls_cli` is the `hudls` command."""

from hudls_cli.cli.main import main

if __name__ == "__main__":
    main()
