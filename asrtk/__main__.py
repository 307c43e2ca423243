from asrtk.cli.main import main

main()
