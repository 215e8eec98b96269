from polya_cli.cli.main import main

main()
