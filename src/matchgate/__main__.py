from matchgate.cli import main

main()
