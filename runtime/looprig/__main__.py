"""The ``looprig`` command."""


def main() -> None:
    # Imported here, because each process of a run imports the script that started it.
    from looprig import cli

    cli.main()


if __name__ == "__main__":
    main()
